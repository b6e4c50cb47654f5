//! The three ways in which ranks trade chunks.
//!
//! A chunk is what one peer gets. It travels as contiguous values, x fastest, in one message or in
//! several pieces. The exchange owns the order of the messages, and a [`Cargo`] owns the copies
//! between the arrays and the stores that the messages use.

#[cfg(test)]
mod tests;
mod trip;

use std::marker::PhantomData;
use std::ops::Range;
use std::time::Instant;

use bytemuck::Pod;

use self::trip::{Piece, Trip};
use super::network::Channel;
use super::ranks::Ranks;
use super::route::{Peer, Round, Route, Way};
use crate::backend::Traffic;
use crate::backend::memory::{Budget, Buffer};
use crate::error::Result;
use crate::problem::Block;

/// A pairwise piece is half of its chunk, within these bytes: below, latency rules, and above, the
/// piece leaves the cache between its copy and its message.
const PAIRWISE_BYTES: Range<usize> = 16 << 10..256 << 10;
/// An upper bound on a channel's own tables, for each message and each peer.
const CHANNEL_BYTES: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// One peer at a time, through one spare chunk: half of it going out and half coming in.
    Pairwise,
    /// All messages posted at once, and each unloaded as it arrives.
    Overlapped,
    /// A non-blocking collective over a graph of the peers.
    Neighbor,
}

/// What all ranks of an exchange agree on.
#[derive(Clone, Copy, Debug)]
pub struct Protocol {
    pub method: Method,
    /// The most bytes in a message.
    pub limit: usize,
}

/// The arrays at the two ends of an exchange. `points` counts within a chunk, x fastest.
///
/// The copies may run behind the host's back, as a GPU's do on its streams. `request` then starts
/// the copy to the host, `load` waits for it, `unload` starts the copy from the host, and `settle`
/// waits for those. Points are loaded before the same points from the same peer are unloaded.
pub trait Cargo<T> {
    /// Announces a `load` with the same arguments. The store is free from now on.
    fn request(&mut self, _chunk: Block, _points: Range<usize>, _store: &mut [T]) {}

    /// Has the points in the store when it returns.
    fn load(&mut self, chunk: Block, points: Range<usize>, store: &mut [T]);

    /// Takes points of the second chunk out of the store, which stays as it is until `settle`.
    ///
    /// The first chunk is the one that goes to the same peer.
    fn unload(&mut self, chunks: [Block; 2], points: Range<usize>, store: &[T]);

    /// Moves the chunk that stays on this rank.
    fn keep(&mut self, chunk: Block);

    /// Waits until everything unloaded has left its store.
    fn settle(&mut self) {}
}

/// Where messages lie: one store for the chunks of each end of a route. Exchanges share them.
pub struct Stores<T>([Buffer<T>; 2]);

impl<T: Pod> Stores<T> {
    /// Stores for all of `exchanges`, whose own tables are counted here too.
    pub fn new<'a>(exchanges: impl Iterator<Item = &'a Exchange<T>>, budget: &mut Budget) -> Result<Self> {
        let mut lens = [0; 2];
        for exchange in exchanges {
            let per_peer = size_of::<Peer>() + CHANNEL_BYTES;
            budget.reserve(exchange.route.peers.len(), per_peer)?;
            budget.reserve(exchange.messages, 2 * (size_of::<Piece>() + CHANNEL_BYTES))?;
            lens = [0, 1].map(|end| lens[end].max(exchange.store_lens[end]));
        }
        Ok(Self([budget.buffer(lens[0])?, budget.buffer(lens[1])?]))
    }
}

/// A route that is ready to be taken, either way.
pub struct Exchange<T> {
    pub route: Route,
    protocol: Protocol,
    /// `None` until it is connected.
    channel: Option<Box<dyn Channel>>,
    store_lens: [usize; 2],
    /// The most entries in either list of `pieces`.
    messages: usize,
    /// Going out and coming in: every message, or for the collective every chunk.
    pieces: [Vec<Piece>; 2],
    /// The points in the largest chunk: of this rank, and once connected, of all.
    largest: usize,
    values: PhantomData<T>,
}

impl<T: Pod> Exchange<T> {
    pub fn new(route: Route, protocol: Protocol, rounds: usize) -> Self {
        let (channel, pieces, values) = (None, Default::default(), PhantomData);
        let mut this =
            Self { route, protocol, channel, store_lens: [0; 2], messages: 0, pieces, largest: 0, values };
        let first = Round::first(rounds);
        for end in 0..2 {
            let lens = || this.route.peers.iter().map(|peer| first.part(peer.chunks[end]).len());
            let largest = lens().max().unwrap_or(0);
            let (store_len, messages) = match protocol.method {
                Method::Pairwise => (this.piece_len(largest).min(largest), 1),
                Method::Overlapped => {
                    (lens().sum(), lens().map(|len| len.div_ceil(this.piece_len(len))).sum())
                }
                Method::Neighbor => (lens().sum(), lens().len()),
            };
            this.store_lens[end] = store_len;
            (this.messages, this.largest) = (this.messages.max(messages), this.largest.max(largest));
        }
        this
    }

    /// Collective.
    pub fn connect(&mut self, ranks: &Ranks) -> Result<()> {
        let network = ranks.network().expect("an exchange has more than one rank");
        let (peers, graph): (Vec<_>, _) = (
            self.route.peers.iter().map(|peer| peer.rank).collect(),
            self.protocol.method == Method::Neighbor,
        );
        if graph {
            let mut largest = [self.largest as u64];
            network.max(&mut largest)?;
            self.largest = largest[0] as usize;
        }
        self.channel = Some(network.channel(&peers, self.messages, graph)?);
        self.pieces.iter_mut().for_each(|pieces| pieces.reserve_exact(self.messages));
        Ok(())
    }

    /// The points in each message of a chunk of `len`. Both of its ranks work it out.
    fn piece_len(&self, len: usize) -> usize {
        let bytes = match self.protocol.method {
            Method::Pairwise => {
                (len.div_ceil(2) * size_of::<T>()).clamp(PAIRWISE_BYTES.start, PAIRWISE_BYTES.end)
            }
            _ => i32::MAX as usize,
        };
        (bytes.min(self.protocol.limit) / size_of::<T>()).max(1)
    }

    /// Takes the route, and adds what this rank sent to `traffic`.
    pub fn run(
        &mut self,
        way: Way,
        round: Round,
        stores: &mut Stores<T>,
        cargo: &mut dyn Cargo<T>,
        traffic: &mut Traffic,
    ) -> Result<()> {
        let start = Instant::now();
        let mut channel = self.channel.take().expect("the exchange is connected");
        let mut pieces = std::mem::take(&mut self.pieces);
        let [outgoing, incoming] = way.order(stores.0.each_mut().map(|store| &mut store[..]));
        let trip =
            Trip { exchange: self, way, round, channel: &mut *channel, outgoing, incoming, cargo, traffic };
        let outcome = match self.protocol.method {
            Method::Pairwise => trip.pairwise(),
            Method::Overlapped => trip.overlapped(&mut pieces),
            Method::Neighbor => trip.neighbor(&mut pieces),
        };
        (self.channel, self.pieces) = (Some(channel), pieces);
        traffic.seconds += start.elapsed().as_secs_f64();
        outcome
    }
}

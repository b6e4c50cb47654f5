//! The three ways in which ranks trade chunks.
//!
//! A chunk is what one peer gets. It travels as contiguous values, x fastest, in one message or in
//! several pieces. The exchange owns the order of the messages, and a [`Cargo`] owns the copies
//! between the arrays and the stores that the messages use.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;
use std::time::Instant;

use bytemuck::Pod;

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

/// One message.
#[derive(Clone)]
struct Piece {
    peer: usize,
    points: Range<usize>,
    /// Where it lies in its store.
    offset: usize,
}

impl Piece {
    fn span(&self) -> Range<usize> {
        self.offset..self.offset + self.points.len()
    }
}

/// Piece `index` of `len` points cut into pieces of `size`. Past the end it is empty.
fn piece(len: usize, size: usize, index: usize) -> Range<usize> {
    len.min(index * size)..len.min((index + 1) * size)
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

/// One run of an exchange.
struct Trip<'a, T> {
    exchange: &'a Exchange<T>,
    way: Way,
    round: Round,
    channel: &'a mut dyn Channel,
    outgoing: &'a mut [T],
    incoming: &'a mut [T],
    cargo: &'a mut dyn Cargo<T>,
    traffic: &'a mut Traffic,
}

/// Cuts the next `len` values off a store, so that messages in flight are never borrowed again.
fn cut<'a, T>(store: &mut &'a mut [T], len: usize) -> &'a mut [T] {
    store.split_off_mut(..len).expect("the stores hold every piece")
}

impl<T: Pod> Trip<'_, T> {
    fn peers(&self) -> Range<usize> {
        0..self.exchange.route.peers.len()
    }

    /// The chunk that goes to a peer, and the one that comes from it.
    fn chunks(&self, peer: usize) -> [Block; 2] {
        self.way.order(self.exchange.route.peers[peer].chunks).map(|chunk| self.round.part(chunk))
    }

    fn keep(&mut self) {
        let kept = self.round.part(self.exchange.route.kept());
        if !kept.is_empty() {
            self.cargo.keep(kept);
        }
    }

    fn count(&mut self, points: usize) {
        self.traffic.bytes += (points * size_of::<T>()) as u64;
        self.traffic.messages += u64::from(points > 0);
    }

    /// Lays the chunks out in the stores, one after the other, and requests those that go out.
    fn list(&mut self, pieces: &mut [Vec<Piece>; 2], split: bool) {
        for (side, pieces) in pieces.iter_mut().enumerate() {
            pieces.clear();
            let mut offset = 0;
            for peer in self.peers() {
                let len = self.chunks(peer)[side].len();
                let size = if split { self.exchange.piece_len(len) } else { len };
                for index in 0..if split { len.div_ceil(size) } else { 1 } {
                    let points = piece(len, size, index);
                    pieces.push(Piece { peer, offset: offset + points.start, points });
                }
                offset += len;
            }
        }
        for piece in pieces[0].iter().filter(|piece| !piece.points.is_empty()) {
            let chunk = self.chunks(piece.peer)[0];
            self.cargo.request(chunk, piece.points.clone(), &mut self.outgoing[piece.span()]);
        }
    }

    fn pairwise(mut self) -> Result<()> {
        for peer in self.peers() {
            let chunks = self.chunks(peer);
            for index in 0.. {
                let [out, arriving] =
                    chunks.map(|chunk| piece(chunk.len(), self.exchange.piece_len(chunk.len()), index));
                if out.is_empty() && arriving.is_empty() {
                    break;
                }
                self.count(out.len());
                let (outgoing, incoming) =
                    (&mut self.outgoing[..out.len()], &mut self.incoming[..arriving.len()]);
                if !out.is_empty() {
                    self.cargo.request(chunks[0], out.clone(), outgoing);
                }
                self.cargo.settle();
                if !arriving.is_empty() {
                    // SAFETY: the store is next used after `finish`.
                    unsafe { self.channel.receive(peer, bytemuck::cast_slice_mut::<T, u8>(incoming)) }?;
                }
                if !out.is_empty() {
                    self.cargo.load(chunks[0], out, outgoing);
                    // SAFETY: the store is next used after `finish`.
                    unsafe { self.channel.send(peer, bytemuck::cast_slice::<T, u8>(outgoing)) }?;
                }
                self.channel.finish()?;
                if !arriving.is_empty() {
                    self.cargo.unload(chunks, arriving, incoming);
                }
            }
        }
        self.keep();
        self.cargo.settle();
        Ok(())
    }

    fn overlapped(mut self, pieces: &mut [Vec<Piece>; 2]) -> Result<()> {
        self.list(pieces, true);
        let [going, coming] = pieces;
        assert!(coming.last().is_none_or(|last| last.span().end <= self.incoming.len()));
        let first = self.incoming.as_mut_ptr();
        let place = |piece: &Piece| {
            std::ptr::slice_from_raw_parts_mut(first.wrapping_add(piece.offset), piece.points.len())
        };
        for piece in coming.iter() {
            let bytes =
                std::ptr::slice_from_raw_parts_mut(place(piece).cast(), piece.points.len() * size_of::<T>());
            // SAFETY: the pieces are disjoint parts of the store, and each is next used once it is in.
            unsafe { self.channel.receive(piece.peer, bytes) }?;
        }
        for piece in going.iter() {
            let store = cut(&mut self.outgoing, piece.points.len());
            self.cargo.load(self.chunks(piece.peer)[0], piece.points.clone(), store);
            self.count(store.len());
            // SAFETY: the piece has been cut off the store, which is borrowed until after `finish`.
            unsafe { self.channel.send(piece.peer, bytemuck::cast_slice::<T, u8>(store)) }?;
        }
        self.keep();
        while let Some(index) = self.channel.arrival()? {
            let piece = &coming[index];
            // SAFETY: this piece is in.
            self.cargo.unload(self.chunks(piece.peer), piece.points.clone(), unsafe { &*place(piece) });
        }
        self.cargo.settle();
        self.channel.finish()
    }

    fn neighbor(mut self, pieces: &mut [Vec<Piece>; 2]) -> Result<()> {
        self.list(pieces, false);
        let [going, coming] = &*pieces;
        assert!(coming.last().is_none_or(|last| last.span().end <= self.incoming.len()));
        for whole in going.iter().filter(|whole| !whole.points.is_empty()) {
            let chunk = self.chunks(whole.peer)[0];
            self.cargo.load(chunk, whole.points.clone(), &mut self.outgoing[whole.span()]);
        }
        // Every rank takes part in as many collectives as the largest chunk of any has pieces.
        let size = self.exchange.piece_len(self.exchange.largest);
        for index in 0..self.exchange.largest.div_ceil(size).max(1) {
            going.iter().for_each(|whole| self.count(piece(whole.points.len(), size, index).len()));
            let spans = |peer: usize| {
                [&going[peer], &coming[peer]].map(|whole| {
                    let points = piece(whole.points.len(), size, index);
                    (whole.offset + points.start) * size_of::<T>()
                        ..(whole.offset + points.end) * size_of::<T>()
                })
            };
            let (outgoing, incoming) = (self.outgoing.as_ptr().cast(), self.incoming.as_mut_ptr().cast());
            // SAFETY: the spans are disjoint parts of the stores, which are next used after `finish`.
            unsafe { self.channel.start_neighbors(outgoing, incoming, &spans) }?;
            if index == 0 {
                self.keep();
            }
            self.channel.finish()?;
        }
        for whole in coming.iter().filter(|whole| !whole.points.is_empty()) {
            self.cargo.unload(self.chunks(whole.peer), whole.points.clone(), &self.incoming[whole.span()]);
        }
        self.cargo.settle();
        Ok(())
    }
}

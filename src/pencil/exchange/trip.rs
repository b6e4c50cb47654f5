//! The order of the copies and the messages in each of the three exchanges.
#![allow(unsafe_code)]

use std::ops::Range;

use bytemuck::Pod;

use super::{Cargo, Exchange};
use crate::backend::Traffic;
use crate::error::Result;
use crate::pencil::network::Channel;
use crate::pencil::route::{Round, Way};
use crate::problem::Block;

/// One message.
pub struct Piece {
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

/// One run of an exchange.
pub struct Trip<'a, T> {
    pub exchange: &'a Exchange<T>,
    pub way: Way,
    pub round: Round,
    pub channel: &'a mut dyn Channel,
    pub outgoing: &'a mut [T],
    pub incoming: &'a mut [T],
    pub cargo: &'a mut dyn Cargo<T>,
    pub traffic: &'a mut Traffic,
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

    pub fn pairwise(mut self) -> Result<()> {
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

    pub fn overlapped(mut self, pieces: &mut [Vec<Piece>; 2]) -> Result<()> {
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

    pub fn neighbor(mut self, pieces: &mut [Vec<Piece>; 2]) -> Result<()> {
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

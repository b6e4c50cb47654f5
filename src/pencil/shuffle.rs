//! A redistribution within one array.
//!
//! When all chunks have one shape, the one that comes from a peer takes the place of the one that
//! went to it. The lines of the array are then in the wrong order, and following the cycles of
//! that permutation mends it with one line of scratch.

use bytemuck::Pod;

use super::route::{Route, Way};
use crate::backend::memory::{Budget, Buffer};
use crate::error::Result;
use crate::problem::Block;

pub struct Shuffle<T> {
    chunk: [usize; 3],
    /// At each end of the route, the chunks along each axis.
    grids: [[usize; 3]; 2],
    /// For each end and each place in its grid, x fastest: the same peer's place at the other end.
    partners: [Vec<[usize; 3]>; 2],
    line: Buffer<T>,
    /// A bit for each line.
    done: Buffer<u64>,
}

impl<T: Pod> Shuffle<T> {
    /// `None` unless every chunk of the route has the same shape.
    pub fn new(route: &Route, budget: &mut Budget) -> Result<Option<Self>> {
        let kept = Some([route.kept(); 2]).filter(|kept| !kept[0].is_empty());
        let pairs: Vec<[Block; 2]> = route.peers.iter().map(|peer| peer.chunks).chain(kept).collect();
        let Some(chunk) = pairs.first().map(|pair| pair[0].size) else { return Ok(None) };
        if pairs.as_flattened().iter().any(|block| block.size != chunk) {
            return Ok(None);
        }
        // Equal boxes that fill a box lie on a regular grid.
        let in_chunks = |points: [usize; 3]| [0, 1, 2].map(|axis| points[axis] / chunk[axis]);
        let grids = route.ends.map(|end| in_chunks(end.size));
        budget.reserve(2 * pairs.len(), size_of::<[usize; 3]>())?;
        let mut partners = [(); 2].map(|()| vec![[0; 3]; pairs.len()]);
        for pair in &pairs {
            let places = [0, 1].map(|end| in_chunks(pair[end].within(&route.ends[end]).start));
            for (end, [a, b, c]) in places.into_iter().enumerate() {
                partners[end][a + grids[end][0] * (b + grids[end][1] * c)] = places[1 - end];
            }
        }
        let lines = pairs.len() * chunk[1] * chunk[2];
        Ok(Some(Self {
            chunk,
            grids,
            partners,
            line: budget.buffer(chunk[0])?,
            done: budget.buffer(lines.div_ceil(64))?,
        }))
    }

    /// Turns an array whose chunks have been swapped into the dense array of the route's far end.
    pub fn apply(&mut self, way: Way, array: &mut [T]) {
        let ([len, ny, nz], [from, to]) = (self.chunk, way.order(self.grids));
        let partners = way.order(self.partners.each_ref())[1];
        // Where the line that belongs at `line` lies now.
        let source = |line: usize| {
            let (a, row) = (line % to[0], line / to[0]);
            let (j, k) = (row % (to[1] * ny), row / (to[1] * ny));
            let [a, b, c] = partners[a + to[0] * (j / ny + to[1] * (k / nz))];
            a + from[0] * (b * ny + j % ny + from[1] * ny * (c * nz + k % nz))
        };
        self.done.fill(0);
        for first in 0..partners.len() * ny * nz {
            if self.done[first / 64] >> (first % 64) & 1 == 1 || source(first) == first {
                continue;
            }
            self.line.copy_from_slice(&array[first * len..][..len]);
            let mut hole = first;
            loop {
                self.done[hole / 64] |= 1 << (hole % 64);
                let next = source(hole);
                if next == first {
                    break;
                }
                array.copy_within(next * len..(next + 1) * len, hole * len);
                hole = next;
            }
            array[hole * len..][..len].copy_from_slice(&self.line);
        }
    }
}

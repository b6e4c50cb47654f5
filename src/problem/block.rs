//! Boxes of points, as ranks own them and messages carry them.

use std::ops::Range;

/// The `size` points from `start` along each axis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Block {
    pub start: [usize; 3],
    pub size: [usize; 3],
}

impl Block {
    pub fn whole(size: [usize; 3]) -> Self {
        Self { start: [0; 3], size }
    }

    pub fn len(&self) -> usize {
        self.size.iter().product()
    }

    pub fn is_empty(&self) -> bool {
        self.size.contains(&0)
    }

    pub fn range(&self, axis: usize) -> Range<usize> {
        self.start[axis]..self.start[axis] + self.size[axis]
    }

    /// This block with another range along one axis.
    pub fn with(mut self, axis: usize, range: Range<usize>) -> Self {
        (self.start[axis], self.size[axis]) = (range.start, range.len());
        self
    }

    /// One of the even parts into which this block is cut along an axis.
    pub fn part(self, axis: usize, parts: usize, index: usize) -> Self {
        let (start, part) = (self.start[axis], share(self.size[axis], parts, index));
        self.with(axis, start + part.start..start + part.end)
    }

    /// The points that are also in `other`, axis by axis. Even an empty range lies within this block.
    pub fn intersect(&self, other: &Self) -> Self {
        (0..3).fold(*self, |common, axis| {
            let (own, other) = (self.range(axis), other.range(axis));
            common.with(axis, other.start.clamp(own.start, own.end)..other.end.clamp(own.start, own.end))
        })
    }

    /// The same block, with axis `order[i]` as axis `i`.
    pub fn permuted(&self, order: [usize; 3]) -> Self {
        Self { start: order.map(|axis| self.start[axis]), size: order.map(|axis| self.size[axis]) }
    }

    /// This block, counted from the start of `outer`. Where it starts before that, it counts from 0.
    pub fn within(&self, outer: &Self) -> Self {
        Self { start: [0, 1, 2].map(|axis| self.start[axis].saturating_sub(outer.start[axis])), ..*self }
    }
}

/// Part `index` of `0..count` cut into `parts`. Sizes differ by at most one, the longer first.
pub fn share(count: usize, parts: usize, index: usize) -> Range<usize> {
    let start = |index: usize| index * (count / parts) + index.min(count % parts);
    start(index)..start(index + 1)
}

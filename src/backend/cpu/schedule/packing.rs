//! Copies between boxes and messages, shared among the threads.

use std::ops::Range;

use super::Team;
use crate::backend::cpu::grid::Grid;
use crate::backend::cpu::simd::Element;
use crate::backend::{Packer, View};
use crate::problem::Layout;

/// A shorter copy is over before another thread has woken.
const SHARED_BYTES: usize = 128 << 10;

/// A box, and the point from which a copy runs through it, counted x fastest.
struct Cursor<'a, T> {
    grid: Grid<'a, T>,
    first: usize,
}

impl<T> Cursor<'_, T> {
    /// The address of a point of the copy, and the points from there to the end of its row.
    fn at(&self, point: usize) -> (*mut T, usize) {
        let [nx, ny, _] = self.grid.size;
        let (i, row) = ((self.first + point) % nx, (self.first + point) / nx);
        (self.grid.at(i, row % ny, row / ny), nx - i)
    }
}

fn message<D>(data: D, len: usize) -> View<D> {
    View { data, layout: Layout::dense([len, 1, 1]) }
}

impl<T: Element> Team<T> {
    fn transfer(&mut self, from: View<&[T]>, to: View<&mut [T]>, firsts: [usize; 2], len: usize) {
        let from = Cursor { grid: Grid::reading(from), first: firsts[0] };
        let to = Cursor { grid: Grid::writing(to), first: firsts[1] };
        assert!([&from, &to].iter().all(|side| side.first + len <= side.grid.size.iter().product()));
        let copy = |mut points: Range<usize>| {
            while !points.is_empty() {
                let ((source, left), (target, room)) = (from.at(points.start), to.at(points.start));
                let run = points.len().min(left).min(room);
                // SAFETY: the run lies in a row of each box, the arrays are two borrows, and the
                // points of different threads are disjoint.
                unsafe { target.copy_from_nonoverlapping(source, run) };
                points.start += run;
            }
            true
        };
        if len * size_of::<T>() < SHARED_BYTES {
            copy(0..len);
        } else {
            self.split(len, |points, _| copy(points));
        }
    }

    /// Whether every value of a box is finite.
    pub fn is_finite(&mut self, View { data, layout }: View<&[T]>) -> bool {
        self.split(layout.size.iter().product(), |points, _| {
            layout
                .runs(points)
                .all(|run| data[run].iter().fold(true, |finite, value| finite & value.is_finite()))
        })
    }
}

impl<T: Element> Packer<T> for Team<T> {
    fn pack(&mut self, from: View<&[T]>, points: Range<usize>, to: &mut [T]) {
        self.transfer(from, message(to, points.len()), [points.start, 0], points.len());
    }

    fn unpack(&mut self, from: &[T], to: View<&mut [T]>, points: Range<usize>) {
        self.transfer(message(from, points.len()), to, [0, points.start], points.len());
    }

    fn copy(&mut self, from: View<&[T]>, to: View<&mut [T]>) {
        self.transfer(from, to, [0; 2], from.layout.size.iter().product());
    }
}

//! Copies between boxes and messages, shared among the threads.

use std::ops::Range;

use super::Team;
use crate::backend::cpu::grid::line;
use crate::backend::cpu::simd::Element;
use crate::backend::{Packer, View};
use crate::problem::Layout;

/// A shorter copy is over before another thread has woken.
const SHARED_BYTES: usize = 128 << 10;

fn message<D>(data: D, len: usize) -> View<D> {
    View { data, layout: Layout::dense([len, 1, 1]) }
}

impl<T: Element> Team<T> {
    /// Copies `len` points, which start at `firsts` in the two boxes.
    fn transfer(&mut self, from: View<&[T]>, to: View<&mut [T]>, firsts: [usize; 2], len: usize) {
        let layouts = [from.layout, to.layout];
        assert!(
            (0..2).all(|side| firsts[side] + len <= layouts[side].size.iter().product())
                && to.layout.end() <= to.data.len()
        );
        let array = line(to.data);
        let copy = |points: Range<usize>| {
            let [sources, mut targets] =
                [0, 1].map(|side| layouts[side].runs(firsts[side] + points.start..firsts[side] + points.end));
            let mut target = 0..0;
            for mut source in sources.map(|run| &from.data[run]) {
                while !source.is_empty() {
                    if target.is_empty() {
                        target = targets.next().expect("both boxes have the points");
                    }
                    let run = source.split_off(..source.len().min(target.len())).expect("it is no longer");
                    // SAFETY: the run lies in the box, and the points of different threads are disjoint.
                    unsafe { array.at(0, 0, target.start).copy_from_nonoverlapping(run.as_ptr(), run.len()) };
                    target.start += run.len();
                }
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

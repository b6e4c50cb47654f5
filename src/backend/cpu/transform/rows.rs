//! Copying contiguous lines into a tile and out of it, through a recipe's ports.
//!
//! The lines are transposed a square of `WIDTH` lines and `WIDTH` points at a time.

use super::recipe::Port;
use super::slot::Slot;
use crate::backend::cpu::grid::Grid;
use crate::backend::cpu::prefetch::Prefetch;
use crate::backend::cpu::simd::{Element, Lanes, MAX_LANES, Pack, Simd, transpose};

/// Up to `2 WIDTH` consecutive rows of a grid. They may span planes.
#[derive(Clone, Copy)]
pub struct Rows<'a, T> {
    pub grid: &'a Grid<'a, T>,
    /// The (j, k) of the first.
    pub first: [usize; 2],
    pub count: usize,
}

impl<T: Element> Rows<'_, T> {
    /// Takes the starts of the next `width` rows. Past the last row, they repeat it.
    #[inline(always)]
    fn take(&mut self, width: usize) -> [*mut T; MAX_LANES] {
        let mut starts = [std::ptr::null_mut(); MAX_LANES];
        for start in &mut starts[..width] {
            let [j, k] = self.first;
            *start = self.grid.at(0, j, k);
            if self.count > 1 {
                self.count -= 1;
                self.first = if j + 1 == self.grid.size[1] { [0, k + 1] } else { [j + 1, k] };
            }
        }
        starts
    }

    /// Fills a tile.
    ///
    /// # Safety
    /// The grid has these rows and a point for each port, and each port has a slot in the tile.
    pub unsafe fn load<S: Simd>(
        mut self,
        lanes: Lanes<T, S>,
        ports: &[Port<T>],
        tile: &mut [Slot<T, S>],
        ahead: &mut Prefetch,
    ) {
        let tile = tile.as_mut_ptr().cast::<Pack<T, S>>();
        lanes.run(
            #[inline(always)]
            // SAFETY: the caller vouches for the points and the slots.
            move || unsafe {
                let (width, mut cursor) = (Lanes::<T, S>::WIDTH, *ahead);
                for half in 0..2 {
                    let (starts, packs) = (self.take(width), tile.add(half));
                    let whole = ports.chunks_exact(width);
                    let rest = whole.remainder();
                    for (square, ports) in whole.enumerate() {
                        cursor.advance(width / 2);
                        load_square(lanes, &starts, square * width, ports, packs);
                    }
                    if !rest.is_empty() {
                        load_square(lanes, &starts, ports.len() - rest.len(), rest, packs);
                    }
                }
                *ahead = cursor;
            },
        );
    }

    /// Empties a tile, and tells whether all its values are finite.
    ///
    /// # Safety
    /// As for [`Self::load`], and the rows are writable and this thread's.
    pub unsafe fn store<S: Simd>(
        mut self,
        lanes: Lanes<T, S>,
        ports: &[Port<T>],
        tile: &[Slot<T, S>],
        ahead: &mut Prefetch,
    ) -> bool {
        let (tile, count) = (tile.as_ptr().cast::<Pack<T, S>>(), self.count);
        lanes.run(
            #[inline(always)]
            // SAFETY: the caller vouches for the points and the slots.
            move || unsafe {
                let (width, mut cursor) = (Lanes::<T, S>::WIDTH, *ahead);
                let mut probe = lanes.constant(0.0);
                for half in 0..count.div_ceil(width) {
                    let (starts, packs) = (self.take(width), tile.add(half));
                    let starts = &starts[..width.min(count - half * width)];
                    let head = unaligned_head::<T, S>(starts, ports.len());
                    if head > 0 {
                        probe = probe + store_square(lanes, starts, 0, &ports[..head], packs);
                    }
                    let whole = ports[head..].chunks_exact(width);
                    let rest = whole.remainder();
                    for (square, ports) in whole.enumerate() {
                        cursor.advance(width / 2);
                        probe = probe + store_square(lanes, starts, head + square * width, ports, packs);
                    }
                    if !rest.is_empty() {
                        probe = probe + store_square(lanes, starts, ports.len() - rest.len(), rest, packs);
                    }
                }
                *ahead = cursor;
                probe.is_finite()
            },
        )
    }
}

/// # Safety
/// As for [`Rows::load`], for the points from `column` on.
#[inline(always)]
unsafe fn load_square<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    starts: &[*mut T],
    column: usize,
    ports: &[Port<T>],
    packs: *mut Pack<T, S>,
) {
    let mut square = [lanes.constant(0.0); MAX_LANES];
    // SAFETY: the caller vouches for the points and the slots.
    unsafe {
        for row in 0..Lanes::<T, S>::WIDTH {
            square[row] = lanes.load(starts[row].add(column), ports.len());
        }
        transpose(&mut square);
        for i in 0..Lanes::<T, S>::WIDTH {
            if i < ports.len() {
                *packs.add(2 * ports[i].slot) = square[i] * lanes.splat(ports[i].factor);
            }
        }
    }
}

/// The points to store apart so that the other stores are aligned, where that is worth a square.
///
/// A store across two cache lines costs about twice as much, and `malloc` aligns only to 16 bytes.
#[inline(always)]
fn unaligned_head<T: Element, S: Simd>(starts: &[*mut T], points: usize) -> usize {
    let head = |start: *mut T| start.addr().wrapping_neg() % size_of::<Pack<T, S>>() / size_of::<T>();
    let alike = starts.len() > 1 && head(starts[0]) == head(starts[1]);
    if alike && points >= 4 * Lanes::<T, S>::WIDTH { head(starts[0]) } else { 0 }
}

/// Returns 0 times the values, which is NaN unless they are finite.
///
/// # Safety
/// As for [`Rows::store`], for the points from `column` on.
#[inline(always)]
unsafe fn store_square<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    starts: &[*mut T],
    column: usize,
    ports: &[Port<T>],
    packs: *const Pack<T, S>,
) -> Pack<T, S> {
    let zero = lanes.constant(0.0);
    let (mut square, mut probe) = ([zero; MAX_LANES], zero);
    // SAFETY: the caller vouches for the points and the slots.
    unsafe {
        for i in 0..Lanes::<T, S>::WIDTH {
            if i < ports.len() {
                square[i] = *packs.add(2 * ports[i].slot) * lanes.splat(ports[i].factor);
            }
        }
        transpose(&mut square);
        for row in 0..Lanes::<T, S>::WIDTH {
            if row < starts.len() {
                square[row].store(starts[row].add(column), ports.len());
                probe = square[row].mul_add(zero, probe);
            }
        }
    }
    probe
}

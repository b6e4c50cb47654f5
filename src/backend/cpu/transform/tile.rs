//! Copying a bunch of lines into a tile and out of it, through a recipe's ports.
//!
//! A tile holds two lines in each lane: the first `WIDTH` lines are the real parts of its slots,
//! and the others the imaginary parts.

use super::recipe::Port;
use super::slot::Slot;
use crate::backend::cpu::prefetch::Prefetch;
use crate::backend::cpu::simd::{Element, Lanes, MAX_LANES, Pack, Simd, transpose};

/// Up to `2 WIDTH` lines.
#[derive(Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "a solve may not allocate")]
pub enum Bunch<T> {
    /// Contiguous lines. Past `count`, the starts repeat a valid line.
    Rows { starts: [*mut T; 2 * MAX_LANES], count: usize },
    /// Lines that lie side by side, each with its points `stride` apart.
    Columns { first: *mut T, stride: usize, count: usize },
}

/// Fills a tile from the lines.
///
/// # Safety
/// Each line must have a readable point for each port, and each port a slot in the tile.
pub unsafe fn load<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    lines: &Bunch<T>,
    ports: &[Port<T>],
    tile: &mut [Slot<T, S>],
    ahead: &mut Prefetch,
) {
    let tile = tile.as_mut_ptr();
    lanes.run(
        #[inline(always)]
        // SAFETY: the caller vouches for the points and the slots.
        move || unsafe {
            let (width, mut cursor) = (Lanes::<T, S>::WIDTH, *ahead);
            match *lines {
                Bunch::Columns { first, stride, count } => {
                    for (j, port) in ports.iter().enumerate() {
                        let point = first.add(j * stride);
                        cursor.advance(2 * (j % 2));
                        let re = lanes.load(point, count);
                        let im = if count > width {
                            lanes.load(point.add(width), count - width)
                        } else {
                            lanes.constant(0.0)
                        };
                        *tile.add(port.slot) = Slot { re, im }.scaled(lanes.splat(port.factor));
                    }
                }
                Bunch::Rows { ref starts, .. } => {
                    for half in 0..2 {
                        let (starts, packs) =
                            (&starts[half * width..][..width], tile.cast::<Pack<T, S>>().add(half));
                        let whole = ports.chunks_exact(width);
                        let rest = whole.remainder();
                        for (square, ports) in whole.enumerate() {
                            cursor.advance(width / 2);
                            load_square(lanes, starts, square * width, ports, packs);
                        }
                        if !rest.is_empty() {
                            load_square(lanes, starts, ports.len() - rest.len(), rest, packs);
                        }
                    }
                }
            }
            *ahead = cursor;
        },
    );
}

/// # Safety
/// As for [`load`], for the points from `column` on.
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

/// Writes a tile to the lines. For rows, tells whether all the values are finite.
///
/// # Safety
/// Each line must have a point for each port that only this thread uses, and each port a slot.
pub unsafe fn store<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    lines: &Bunch<T>,
    ports: &[Port<T>],
    tile: &[Slot<T, S>],
    ahead: &mut Prefetch,
) -> bool {
    let tile = tile.as_ptr();
    lanes.run(
        #[inline(always)]
        // SAFETY: the caller vouches for the points and the slots.
        move || unsafe {
            let (width, mut cursor) = (Lanes::<T, S>::WIDTH, *ahead);
            let mut probe = lanes.constant(0.0);
            match *lines {
                Bunch::Columns { first, stride, count } => {
                    for (j, port) in ports.iter().enumerate() {
                        let point = first.add(j * stride);
                        cursor.advance(2 * (j % 2));
                        let slot = (*tile.add(port.slot)).scaled(lanes.splat(port.factor));
                        slot.re.store(point, count);
                        if count > width {
                            slot.im.store(point.add(width), count - width);
                        }
                    }
                }
                Bunch::Rows { ref starts, count } => {
                    for (half, starts) in starts[..count].chunks(width).enumerate() {
                        let packs = tile.cast::<Pack<T, S>>().add(half);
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
                            probe =
                                probe + store_square(lanes, starts, ports.len() - rest.len(), rest, packs);
                        }
                    }
                }
            }
            *ahead = cursor;
            probe.is_finite()
        },
    )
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
/// As for [`store`], for the points from `column` on.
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

//! A transform along columns that is one lane FFT and one rotation, without its two copies.
//!
//! The FFT's first pass reads the columns and the rotation writes them, so the waits for L2 overlap
//! with arithmetic. This serves periodic axes, and cell-centred ones with two like ends.

use super::lane_fft::{LaneFft, Signal};
use super::recipe::{Port, Rotation};
use super::slot::Slot;
use super::steps::rotated;
use super::strip::Strip;
use crate::backend::cpu::prefetch::Prefetch;
use crate::backend::cpu::simd::{Element, Lanes, Simd};

pub struct Fused<T> {
    /// For each slot: its point, with the factor going forward and the factor going back.
    points: Vec<(usize, [T; 2])>,
    /// Every slot is in one rotation, given with the modes of its two slots.
    rotations: Vec<(Rotation<T>, [usize; 2])>,
}

#[derive(Clone, Copy)]
struct Points<'a, T, S> {
    lanes: Lanes<T, S>,
    strip: Strip<T>,
    points: &'a [(usize, [T; 2])],
}

impl<T: Element, S: Simd> Signal<T, S> for Points<'_, T, S> {
    #[inline(always)]
    unsafe fn read(self, index: usize, _: *const Slot<T, S>) -> Slot<T, S> {
        // SAFETY: there is a point for each slot, and the strip has a row for each point.
        unsafe {
            let (j, [factor, _]) = *self.points.get_unchecked(index);
            self.strip.row(j).read_unaligned().scaled(self.lanes.splat(factor))
        }
    }

    #[inline(always)]
    unsafe fn write(self, index: usize, _: *mut Slot<T, S>, value: Slot<T, S>) {
        // SAFETY: as in `read`.
        unsafe {
            let (j, [_, factor]) = *self.points.get_unchecked(index);
            self.strip.row::<S>(j).write_unaligned(value.scaled(self.lanes.splat(factor)));
        }
    }
}

impl<T: Element> Fused<T> {
    /// From the rotations, the ports of the points going forward and back, and those of the modes.
    ///
    /// With one FFT, the modes have no factor.
    pub fn new(
        rotations: &[Rotation<T>],
        [forward, backward]: &[Vec<Port<T>>; 2],
        mode_ports: &[Port<T>],
    ) -> Self {
        let len = forward.len();
        let mut points = vec![(0, [T::zero(); 2]); len];
        let mut modes = vec![None; len];
        for j in 0..len {
            points[forward[j].slot] = (j, [forward[j].factor, backward[j].factor]);
            modes[mode_ports[j].slot] = Some(j);
        }
        let mut take = |slot: usize| modes[slot].take().expect("each slot holds one mode");
        let mut rotations: Vec<_> =
            rotations.iter().map(|&rotation| (rotation, rotation.slots.map(&mut take))).collect();
        // With these weights, a slot paired with itself passes through unchanged.
        let half = T::narrow(0.5);
        let unpaired = modes.iter().enumerate().filter_map(|(slot, mode)| Some((slot, (*mode)?)));
        rotations.extend(
            unpaired.map(|(slot, mode)| (Rotation { slots: [slot; 2], cos: half, sin: half }, [mode; 2])),
        );
        Self { points, rotations }
    }

    /// # Safety
    /// The strips are the same or disjoint, each has a row for each slot, and `to` is this thread's.
    pub unsafe fn apply<S: Simd>(
        &self,
        lanes: Lanes<T, S>,
        fft: &LaneFft<T>,
        [from, to]: [Strip<T>; 2],
        tile: &mut [Slot<T, S>],
        backward: bool,
        ahead: &mut Prefetch,
    ) {
        assert!(tile.len() == self.points.len() && fft.passes() > 0);
        assert!(from.count == 2 * Lanes::<T, S>::WIDTH && to.count == from.count);
        let points = |strip| Points { lanes, strip, points: &self.points };
        // SAFETY: the caller vouches for the strips.
        unsafe {
            if backward {
                self.rotate::<S, true>(lanes, from, tile, ahead);
                fft.apply(lanes, points(to), tile, true, ahead);
            } else {
                fft.apply(lanes, points(from), tile, false, ahead);
                self.rotate::<S, false>(lanes, to, tile, ahead);
            }
        }
    }

    /// # Safety
    /// The strip has a row for each slot, and is this thread's.
    unsafe fn rotate<S: Simd, const BACKWARD: bool>(
        &self,
        lanes: Lanes<T, S>,
        modes: Strip<T>,
        tile: &mut [Slot<T, S>],
        ahead: &mut Prefetch,
    ) {
        let rotations = &self.rotations[..];
        lanes.run(
            #[inline(always)]
            // SAFETY: the caller vouches for the rows.
            move || unsafe {
                let mut cursor = *ahead;
                for (rotation, [p, q]) in rotations {
                    let ([a, b], [p, q]) = (rotation.slots, [modes.row(*p), modes.row(*q)]);
                    if BACKWARD {
                        [tile[a], tile[b]] =
                            rotated(lanes, rotation, [p.read_unaligned(), q.read_unaligned()], true);
                    } else {
                        let [first, second] = rotated(lanes, rotation, [tile[a], tile[b]], false);
                        p.write_unaligned(first);
                        q.write_unaligned(second);
                    }
                    cursor.advance(2);
                }
                *ahead = cursor;
            },
        );
    }
}

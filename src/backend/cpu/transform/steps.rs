//! The steps of a recipe around its FFTs, on a tile.

use std::f64::consts::FRAC_1_SQRT_2;

use super::recipe::Rotation;
use super::slot::Slot;
use crate::backend::cpu::prefetch::Prefetch;
use crate::backend::cpu::simd::{Element, Lanes, Simd};

pub fn clear<T: Element, S: Simd>(lanes: Lanes<T, S>, tile: &mut [Slot<T, S>], slots: &[usize]) {
    lanes.run(
        #[inline(always)]
        move || {
            let zero = lanes.constant(0.0);
            for &slot in slots {
                tile[slot] = Slot { re: zero, im: zero };
            }
        },
    );
}

/// Its own transpose.
pub fn fold<T: Element, S: Simd>(lanes: Lanes<T, S>, tile: &mut [Slot<T, S>], pairs: &[[usize; 2]]) {
    lanes.run(
        #[inline(always)]
        move || {
            let half_root = lanes.constant(FRAC_1_SQRT_2);
            for &[p, q] in pairs {
                let (a, b) = (tile[p], tile[q]);
                tile[p] = (a + b).scaled(half_root);
                tile[q] = (a - b).scaled(half_root);
            }
        },
    );
}

pub fn twiddle<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    tile: &mut [Slot<T, S>],
    factors: &[[T; 2]],
    transposed: bool,
) {
    lanes.run(
        #[inline(always)]
        move || {
            for (slot, &[cos, sin]) in tile.iter_mut().zip(factors) {
                *slot = slot.turned(lanes, [cos, if transposed { -sin } else { sin }]);
            }
        },
    );
}

pub fn rotate<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    tile: &mut [Slot<T, S>],
    rotations: &[Rotation<T>],
    transposed: bool,
    ahead: &mut Prefetch,
) {
    lanes.run(
        #[inline(always)]
        move || {
            let mut cursor = *ahead;
            for rotation in rotations {
                let [p, q] = rotation.slots;
                [tile[p], tile[q]] = rotated(lanes, rotation, [tile[p], tile[q]], transposed);
                cursor.advance(2);
            }
            *ahead = cursor;
        },
    );
}

/// One rotation, or its transpose, of the values of its two slots.
#[inline(always)]
pub fn rotated<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    rotation: &Rotation<T>,
    [a, b]: [Slot<T, S>; 2],
    transposed: bool,
) -> [Slot<T, S>; 2] {
    let (cos, sin) = (lanes.splat(rotation.cos), lanes.splat(rotation.sin));
    let (a, b) = if transposed { (a, b) } else { (a + b, Slot { re: a.im - b.im, im: b.re - a.re }) };
    let (first, second) = (b.mul_add(sin, a.scaled(cos)), b.neg_mul_add(cos, a.scaled(sin)));
    if transposed {
        let [minus, plus] = first.minus_plus_i(second);
        return [plus, minus];
    }
    [first, second]
}

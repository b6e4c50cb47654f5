//! The steps of a recipe around its FFTs, on a tile.

use std::f64::consts::FRAC_1_SQRT_2;

use super::recipe::Rotation;
use super::slot::Slot;
use crate::backend::cpu::simd::{Element, Lanes, Pack, Simd};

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
) {
    lanes.run(
        #[inline(always)]
        move || {
            for &Rotation { slots: [p, q], cos, sin } in rotations {
                let (a, b, cos, sin) = (tile[p], tile[q], lanes.splat(cos), lanes.splat(sin));
                [tile[p], tile[q]] = if transposed {
                    let [s, e] = reflect(a, b, cos, sin);
                    let [minus, plus] = s.minus_plus_i(e);
                    [plus, minus]
                } else {
                    reflect(a + b, Slot { re: a.im - b.im, im: b.re - a.re }, cos, sin)
                };
            }
        },
    );
}

#[inline(always)]
fn reflect<T: Element, S: Simd>(
    a: Slot<T, S>,
    b: Slot<T, S>,
    cos: Pack<T, S>,
    sin: Pack<T, S>,
) -> [Slot<T, S>; 2] {
    [b.mul_add(sin, a.scaled(cos)), b.neg_mul_add(cos, a.scaled(sin))]
}

//! Forward DFTs of a few slots, in registers.

use std::f64::consts::FRAC_1_SQRT_2;

use super::slot::Slot;
use crate::backend::cpu::simd::{Element, Lanes, Simd};

/// The DFT of 2, 4, 8 or an odd number of slots. `roots[k]` is (cos, sin) of 2πk/R.
#[inline(always)]
pub fn butterfly<T: Element, S: Simd, const R: usize>(
    lanes: Lanes<T, S>,
    x: [Slot<T, S>; R],
    roots: &[[T; 2]; R],
) -> [Slot<T, S>; R] {
    let mut y = x;
    let (input, output) = (&x[..], &mut y[..]);
    match R {
        2 => output.copy_from_slice(&[input[0] + input[1], input[0] - input[1]]),
        4 => output.copy_from_slice(&four([input[0], input[1], input[2], input[3]])),
        8 => eight(lanes, input, output),
        _ => odd(lanes, x, roots, &mut y),
    }
    y
}

#[inline(always)]
fn four<T: Element, S: Simd>([a, b, c, d]: [Slot<T, S>; 4]) -> [Slot<T, S>; 4] {
    let [first, third] = (a - c).minus_plus_i(b - d);
    [(a + c) + (b + d), first, (a + c) - (b + d), third]
}

#[inline(always)]
fn eight<T: Element, S: Simd>(lanes: Lanes<T, S>, x: &[Slot<T, S>], y: &mut [Slot<T, S>]) {
    let half_root = lanes.constant(FRAC_1_SQRT_2);
    let even = four([x[0], x[2], x[4], x[6]]);
    let odd = four([x[1], x[3], x[5], x[7]]);
    // The twiddles are 1, (1 − i)/√2, −i and −(1 + i)/√2.
    let [first, _] = odd[1].minus_plus_i(odd[1]);
    let [_, third] = odd[3].minus_plus_i(odd[3]);
    [y[0], y[4]] = [even[0] + odd[0], even[0] - odd[0]];
    [y[1], y[5]] = [first.mul_add(half_root, even[1]), first.neg_mul_add(half_root, even[1])];
    [y[2], y[6]] = even[2].minus_plus_i(odd[2]);
    [y[3], y[7]] = [third.neg_mul_add(half_root, even[3]), third.mul_add(half_root, even[3])];
}

/// Sums of mirrored inputs meet the cosines and differences the sines, which halves the work.
#[inline(always)]
fn odd<T: Element, S: Simd, const R: usize>(
    lanes: Lanes<T, S>,
    mut x: [Slot<T, S>; R],
    roots: &[[T; 2]; R],
    y: &mut [Slot<T, S>; R],
) {
    for j in 1..R.div_ceil(2) {
        [x[j], x[R - j]] = [x[j] + x[R - j], x[j] - x[R - j]];
        y[0] = y[0] + x[j];
    }
    for k in 1..R.div_ceil(2) {
        let mut cosines = x[1].mul_add(lanes.splat(roots[k][0]), x[0]);
        let mut sines = x[R - 1].scaled(lanes.splat(roots[k][1]));
        for j in 2..R.div_ceil(2) {
            let [cos, sin] = roots[j * k % R];
            cosines = x[j].mul_add(lanes.splat(cos), cosines);
            sines = x[R - j].mul_add(lanes.splat(sin), sines);
        }
        [y[k], y[R - k]] = cosines.minus_plus_i(sines);
    }
}

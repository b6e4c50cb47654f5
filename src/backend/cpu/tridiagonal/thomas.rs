//! The Thomas algorithm, and its closure for periodic systems.
//!
//! The vectors of a batch are the inner loop, so the divisions of one row overlap.

use super::{Equation, Shape, Systems, take};
use crate::backend::cpu::simd::{Element, Lanes, Pack, Simd};

pub fn scratch_packs(shape: Shape) -> usize {
    if shape.periodic { 3 * shape.rows + 5 } else { 2 * shape.rows + 2 }
}

/// Eliminates upwards, leaving `x[k] = partial + multiplier x[k+1]`, and substitutes back.
#[inline(always)]
pub fn solve_open<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    mut systems: impl Systems<T, S>,
    mut scratch: &mut [Pack<T, S>],
) {
    let Shape { rows, vectors, .. } = systems.shape();
    let (zero, one) = (lanes.constant(0.0), lanes.constant(1.0));
    // The leak and the right-hand side that the rows below hand on.
    let handed = take::<_, 2>(&mut scratch, vectors);
    let factors = take::<_, 2>(&mut scratch, rows * vectors);
    handed.fill([zero; 2]);
    for (k, factors) in factors.chunks_exact_mut(vectors).enumerate() {
        for v in 0..vectors {
            let Equation { link, leak, rhs } = systems.equation(k, v);
            let (leak, rhs) = (leak + handed[v][0], rhs + handed[v][1]);
            let inverse_pivot = one / (leak + link);
            let multiplier = link * inverse_pivot;
            factors[v] = [rhs * inverse_pivot, multiplier];
            handed[v] = [multiplier * leak, multiplier * rhs];
        }
    }
    // The last link is 0, so the right-hand side handed past it is 0 and can start x.
    for (k, factors) in factors.chunks_exact(vectors).enumerate().rev() {
        for v in 0..vectors {
            let ([partial, multiplier], [_, x]) = (factors[v], &mut handed[v]);
            *x = multiplier.mul_add(*x, partial);
            systems.put(k, v, *x);
        }
    }
}

/// Keeps row 0 and eliminates the rest of the ring, each row with its link (the spike) to row 0.
#[inline(always)]
pub fn solve_ring<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    mut systems: impl Systems<T, S>,
    mut scratch: &mut [Pack<T, S>],
) {
    let Shape { rows, vectors, .. } = systems.shape();
    let (zero, one) = (lanes.constant(0.0), lanes.constant(1.0));
    // The leak and the right-hand side of row 0; those and the spike that are handed on.
    let kept = take::<_, 2>(&mut scratch, vectors);
    let handed = take::<_, 3>(&mut scratch, vectors);
    let factors = take::<_, 3>(&mut scratch, rows * vectors);
    for v in 0..vectors {
        let Equation { link, leak, rhs } = systems.equation(0, v);
        (kept[v], handed[v]) = ([leak, rhs], [zero, zero, link]);
    }
    for (k, factors) in factors.chunks_exact_mut(vectors).enumerate().skip(1) {
        for v in 0..vectors {
            let Equation { link, leak, rhs } = systems.equation(k, v);
            let (leak, rhs, spike) = (leak + handed[v][0], rhs + handed[v][1], handed[v][2]);
            let inverse_pivot = one / (leak + spike + link);
            let (to_next, to_first) = (link * inverse_pivot, spike * inverse_pivot);
            factors[v] = [rhs * inverse_pivot, to_next, to_first];
            kept[v] = [to_first.mul_add(leak, kept[v][0]), to_first.mul_add(rhs, kept[v][1])];
            handed[v] = [to_next * leak, to_next * rhs, to_next * spike];
        }
    }
    // The last row hands on to row 0. From here `kept` holds x[0] and the latest x.
    for v in 0..vectors {
        let first = (kept[v][1] + handed[v][1]) / (kept[v][0] + handed[v][0]);
        kept[v] = [first; 2];
        systems.put(0, v, first);
    }
    for (k, factors) in factors.chunks_exact(vectors).enumerate().skip(1).rev() {
        for v in 0..vectors {
            let ([partial, to_next, to_first], [first, x]) = (factors[v], &mut kept[v]);
            *x = to_next.mul_add(*x, to_first.mul_add(*first, partial));
            systems.put(k, v, *x);
        }
    }
}

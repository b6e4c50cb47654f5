//! An in-place FFT with one line in each lane, for lengths whose prime factors are small.
//!
//! Forward is decimation in frequency and backward its transpose, so the spectrum stays in
//! digit-reversed order and no lane ever moves.

use super::butterfly::butterfly;
use super::roots::root;
use super::slot::Slot;
use crate::backend::cpu::simd::{Element, Lanes, Simd};

const ODD_RADICES: [usize; 3] = [7, 5, 3];
/// Blocks up to this size go through all their remaining passes while they are in L1.
const BLOCK_BYTES: usize = 32 << 10;

/// The radices of the passes for a length, or `None` if it has a larger prime factor.
pub fn radices(len: usize) -> Option<Vec<usize>> {
    let twos = len.trailing_zeros() as usize;
    let mut radices = match twos % 3 {
        0 => vec![8; twos / 3],
        1 if twos == 1 => vec![2],
        1 => [vec![8; twos / 3 - 1], vec![4, 4]].concat(),
        _ => [vec![8; twos / 3], vec![4]].concat(),
    };
    let mut rest = len >> twos;
    for radix in ODD_RADICES {
        while rest.is_multiple_of(radix) {
            radices.push(radix);
            rest /= radix;
        }
    }
    // The last pass has no twiddles, which saves most on the largest radix.
    radices.sort_unstable();
    (rest == 1).then_some(radices)
}

/// Where the passes leave each frequency.
pub fn order(radices: &[usize]) -> Vec<usize> {
    let len: usize = radices.iter().product();
    let position = |mut k: usize| {
        radices.iter().fold(0, |position, radix| {
            let digit = k % radix;
            k /= radix;
            position * radix + digit
        })
    };
    (0..len).map(position).collect()
}

struct Pass<T> {
    radix: usize,
    /// The distance between the inputs of one butterfly.
    span: usize,
    roots: Vec<[T; 2]>,
    /// `radix` factors for each butterfly of a block.
    twiddles: Vec<[T; 2]>,
}

pub struct LaneFft<T> {
    passes: Vec<Pass<T>>,
}

impl<T: Element> LaneFft<T> {
    pub fn new(radices: &[usize]) -> Self {
        let mut span: usize = radices.iter().product();
        let passes = radices.iter().map(|&radix| {
            let block = span;
            span /= radix;
            let twiddle = |i: usize| root(block - i / radix * (i % radix), block).map(T::narrow);
            Pass {
                radix,
                span,
                roots: (0..radix).map(|k| root(k, radix).map(T::narrow)).collect(),
                twiddles: (0..block).map(twiddle).collect(),
            }
        });
        Self { passes: passes.collect() }
    }

    pub fn apply<S: Simd>(&self, lanes: Lanes<T, S>, tile: &mut [Slot<T, S>], backward: bool) {
        match backward {
            false => descend::<T, S, false>(lanes, &self.passes, tile),
            true => descend::<T, S, true>(lanes, &self.passes, tile),
        }
    }
}

fn descend<T: Element, S: Simd, const BACKWARD: bool>(
    lanes: Lanes<T, S>,
    passes: &[Pass<T>],
    tile: &mut [Slot<T, S>],
) {
    let Some((pass, rest)) = passes.split_first() else {
        return;
    };
    if !BACKWARD {
        pass.apply::<S, false>(lanes, tile);
    }
    let block = if size_of_val(tile) > BLOCK_BYTES { pass.span } else { tile.len() };
    for part in tile.chunks_exact_mut(block) {
        descend::<T, S, BACKWARD>(lanes, rest, part);
    }
    if BACKWARD {
        pass.apply::<S, true>(lanes, tile);
    }
}

impl<T: Element> Pass<T> {
    fn apply<S: Simd, const BACKWARD: bool>(&self, lanes: Lanes<T, S>, tile: &mut [Slot<T, S>]) {
        match self.radix {
            2 => self.sweep::<S, 2, BACKWARD>(lanes, tile),
            3 => self.sweep::<S, 3, BACKWARD>(lanes, tile),
            4 => self.sweep::<S, 4, BACKWARD>(lanes, tile),
            5 => self.sweep::<S, 5, BACKWARD>(lanes, tile),
            7 => self.sweep::<S, 7, BACKWARD>(lanes, tile),
            _ => self.sweep::<S, 8, BACKWARD>(lanes, tile),
        }
    }

    fn sweep<S: Simd, const R: usize, const BACKWARD: bool>(
        &self,
        lanes: Lanes<T, S>,
        tile: &mut [Slot<T, S>],
    ) {
        let roots: [[T; 2]; R] = self.roots[..].try_into().expect("one root for each input");
        let twiddles = self.twiddles.as_chunks::<R>().0;
        lanes.run(
            #[inline(always)]
            move || {
                let span = twiddles.len();
                for block in tile.chunks_exact_mut(R * span) {
                    let first = block.as_mut_ptr();
                    // SAFETY: butterfly j touches slots j + r span, for r < R and j < span.
                    unsafe {
                        step::<T, S, R, BACKWARD>(lanes, first, span, &roots, None);
                        for (j, twiddles) in twiddles.iter().enumerate().skip(1) {
                            step::<T, S, R, BACKWARD>(lanes, first.add(j), span, &roots, Some(twiddles));
                        }
                    }
                }
            },
        );
    }
}

/// One butterfly and its twiddles.
///
/// # Safety
/// `R` slots from `first`, `span` apart, must be valid.
#[inline(always)]
unsafe fn step<T: Element, S: Simd, const R: usize, const BACKWARD: bool>(
    lanes: Lanes<T, S>,
    first: *mut Slot<T, S>,
    span: usize,
    roots: &[[T; 2]; R],
    twiddles: Option<&[[T; 2]; R]>,
) {
    // SAFETY: the caller vouches for the slots.
    unsafe {
        let mut x = [(*first).swapped_if(BACKWARD); R];
        for r in 1..R {
            x[r] = (*first.add(r * span)).swapped_if(BACKWARD);
            if let (true, Some(twiddles)) = (BACKWARD, twiddles) {
                x[r] = x[r].turned(lanes, twiddles[r]);
            }
        }
        x = butterfly(lanes, x, roots);
        for r in 0..R {
            if let (false, 1.., Some(twiddles)) = (BACKWARD, r, twiddles) {
                x[r] = x[r].turned(lanes, twiddles[r]);
            }
            *first.add(r * span) = x[r].swapped_if(BACKWARD);
        }
    }
}

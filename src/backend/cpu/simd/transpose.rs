//! Transposing a square of vectors in registers.

use super::{Element, Lanes, MAX_LANES, Pack, Simd};

/// Transposes the first `WIDTH` vectors of `square`.
#[inline(always)]
pub fn transpose<T: Element, S: Simd>(square: &mut [Pack<T, S>; MAX_LANES]) {
    swap_corners::<T, S, 1>(square);
    swap_corners::<T, S, 2>(square);
    swap_corners::<T, S, 4>(square);
    swap_corners::<T, S, 8>(square);
}

/// Swaps the two off-diagonal `SIDE` × `SIDE` corners of every block of twice that side.
#[inline(always)]
fn swap_corners<T: Element, S: Simd, const SIDE: usize>(square: &mut [Pack<T, S>; MAX_LANES]) {
    if SIDE >= Lanes::<T, S>::WIDTH {
        return;
    }
    for pair in 0..Lanes::<T, S>::WIDTH / 2 {
        let upper = pair / SIDE * 2 * SIDE + pair % SIDE;
        [square[upper], square[upper + SIDE]] = exchange::<T, S, SIDE>(square[upper], square[upper + SIDE]);
    }
}

/// Trades the odd groups of `SIDE` lanes in `a` for the even groups in `b`.
#[inline(always)]
fn exchange<T: Element, S: Simd, const SIDE: usize>(a: Pack<T, S>, b: Pack<T, S>) -> [Pack<T, S>; 2] {
    let mut raw = [a.raw, b.raw];
    #[cfg(target_arch = "x86_64")]
    if size_of::<T::Raw<S>>() >= 32 {
        // SAFETY: `Isa` offers 32-byte vectors only with AVX2, and 64-byte ones only with AVX-512.
        raw = unsafe { x86::exchange::<_, T>(raw, SIDE * size_of::<T>()) };
        return [a.with(raw[0]), a.with(raw[1])];
    }
    let width = Lanes::<T, S>::WIDTH;
    let lanes: &mut [T] = bytemuck::cast_slice_mut(&mut raw);
    for lane in 0..width {
        if lane & SIDE != 0 {
            lanes.swap(lane, width + lane - SIDE);
        }
    }
    [a.with(raw[0]), a.with(raw[1])]
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::{Pod, cast};

    /// [`super::exchange`] with groups of `bytes`, by shuffles that keep their operands.
    ///
    /// Among four floats, or four 16-byte groups, it takes the even ones and the odd ones instead. Two such
    /// steps, the narrower first, transpose as two exchanges do.
    ///
    /// # Safety
    /// The processor must have AVX2 if `V` has 32 bytes, and AVX-512 otherwise.
    #[inline(always)]
    pub unsafe fn exchange<V: Pod, T>([a, b]: [V; 2], bytes: usize) -> [V; 2] {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            match (size_of::<V>(), size_of::<T>(), bytes) {
                (64, _, 16..) => cast([
                    _mm512_shuffle_f64x2::<0x88>(cast(a), cast(b)),
                    _mm512_shuffle_f64x2::<0xdd>(cast(a), cast(b)),
                ]),
                (64, 4, _) => cast([
                    _mm512_shuffle_ps::<0x88>(cast(a), cast(b)),
                    _mm512_shuffle_ps::<0xdd>(cast(a), cast(b)),
                ]),
                (64, _, _) => {
                    cast([_mm512_unpacklo_pd(cast(a), cast(b)), _mm512_unpackhi_pd(cast(a), cast(b))])
                }
                (_, 4, ..16) => cast([
                    _mm256_shuffle_ps::<0x88>(cast(a), cast(b)),
                    _mm256_shuffle_ps::<0xdd>(cast(a), cast(b)),
                ]),
                (_, _, ..16) => {
                    cast([_mm256_unpacklo_pd(cast(a), cast(b)), _mm256_unpackhi_pd(cast(a), cast(b))])
                }
                _ => cast([
                    _mm256_permute2f128_pd::<0x20>(cast(a), cast(b)),
                    _mm256_permute2f128_pd::<0x31>(cast(a), cast(b)),
                ]),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Isa, with_simd};
    use super::*;

    fn check<T: Element, S: Simd>(simd: S) {
        let lanes = Lanes::<T, S>::new(simd);
        let width = Lanes::<T, S>::WIDTH;
        let mut values: Vec<T> = (0..MAX_LANES * width).map(|i| T::narrow(i as f64)).collect();
        transpose(lanes.packs_mut(&mut values).try_into().unwrap());
        for (i, value) in values[..width * width].iter().enumerate() {
            assert_eq!(value.widen(), (i % width * width + i / width) as f64, "{simd:?}");
        }
    }

    #[test]
    fn every_instruction_set_transposes() {
        for (_, isa) in Isa::available() {
            with_simd!(isa, |simd| (check::<f32, _>(simd), check::<f64, _>(simd)));
        }
    }

    #[test]
    fn the_portable_exchange_transposes_vectors_of_neon_width() {
        check::<f32, _>(pulp::Scalar128b);
        check::<f64, _>(pulp::Scalar128b);
    }
}

//! The two precisions, as the public interface has them.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::backend::Number;

/// The type of f and u: `f64` or `f32`.
pub trait Real: Precision + Copy {}

impl Real for f64 {}
impl Real for f32 {}

/// Seals [`Real`], and keeps the arithmetic traits out of the public interface.
pub trait Precision: Sized {
    #[doc(hidden)]
    const PRECISION: &'static str;

    #[doc(hidden)]
    fn arrays<'a>(f: Option<&'a [Self]>, u: &'a mut [Self]) -> Arrays<'a>;
}

impl Precision for f64 {
    const PRECISION: &'static str = <f64 as Number>::NAME;

    fn arrays<'a>(f: Option<&'a [f64]>, u: &'a mut [f64]) -> Arrays<'a> {
        Arrays::F64(f, u)
    }
}

impl Precision for f32 {
    const PRECISION: &'static str = <f32 as Number>::NAME;

    fn arrays<'a>(f: Option<&'a [f32]>, u: &'a mut [f32]) -> Arrays<'a> {
        Arrays::F32(f, u)
    }
}

/// f, unless the solve is in place, and u.
pub enum Arrays<'a> {
    F64(Option<&'a [f64]>, &'a mut [f64]),
    F32(Option<&'a [f32]>, &'a mut [f32]),
}

impl<'a> Arrays<'a> {
    pub(super) fn borrow(&mut self) -> Arrays<'_> {
        match self {
            Self::F64(f, u) => Arrays::F64(*f, u),
            Self::F32(f, u) => Arrays::F32(*f, u),
        }
    }

    pub(super) fn bytes(self) -> (Option<&'a [u8]>, &'a mut [u8]) {
        match self {
            Self::F64(f, u) => (f.map(cast_slice), cast_slice_mut(u)),
            Self::F32(f, u) => (f.map(cast_slice), cast_slice_mut(u)),
        }
    }
}

//! Sparse matrices: what they are like, their incomplete factors, and their direct factorisation.

mod blocks;
mod direct;
mod fill;
mod ilu;
mod penalty;
mod survey;
mod system;

pub use self::direct::{Direct, Factorisation, Ordering};
pub use self::ilu::Splitting;
pub use self::survey::Survey;
pub use self::system::{Attempt, Design, System};
use crate::backend::Traffic;

/// What one solve came to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    /// Of a direct solve, the steps of refinement.
    pub iterations: usize,
    /// ‖f − A u‖ / ‖f‖, and its numerator.
    pub residual: f64,
    pub residual_norm: f64,
    pub seconds: f64,
    pub products: usize,
    pub product_seconds: f64,
    pub preconditioner_seconds: f64,
    pub traffic: Traffic,
}

/// A number in [0, 1) that looks random, and is the same on every rank and in every run.
fn scramble(index: usize) -> f64 {
    let mix = |word: u64| (word ^ word >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(mix(index as u64 + 1))) >> 11) as f64 / (1_u64 << 53) as f64
}

/// The exponent of a power of two near a positive number.
fn exponent(value: f64) -> i32 {
    ((value.to_bits() >> 52) as i32 - 1023).clamp(-1022, 1022)
}

//! Stationary iteration, x ← x + M⁻¹ (b − A x).
//!
//! With M = D/ω it is Jacobi's method. With M = D/ω + L it is SOR, and for ω = 1 Gauss-Seidel.

use super::{End, Operator, Progress, R, Vector, X};
use crate::error::Result;

const Z: Vector = Vector(3);

pub fn step(a: &mut dyn Operator) {
    let z = a.precondition(R, Z);
    a.assign(X, &[(1.0, X), (1.0, z)]);
}

pub fn cycle(a: &mut dyn Operator, progress: &mut Progress) -> Result<End> {
    loop {
        step(a);
        if progress.ends_with(a.residual()?) {
            return Ok(End::Estimate);
        }
    }
}

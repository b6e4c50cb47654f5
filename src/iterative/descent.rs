//! Conjugate gradients and steepest descent.

use super::{End, Operator, Progress, R, Update, Vector, X};
use crate::error::Result;

const P: Vector = Vector(3);
const Q: Vector = Vector(4);
const Z: Vector = Vector(5);

/// Beside A and M, an iteration reads 5 vectors, writes 3, and sums over the ranks twice.
pub fn cycle(a: &mut dyn Operator, progress: &mut Progress, is_conjugate: bool) -> Result<End> {
    let square = a.assign_and_square(P, &[(1.0, R)]);
    let (z, rho) = a.precondition_symmetric(R, Z, square);
    let [mut rho] = a.total([rho])?;
    a.assign(P, &[(1.0, z)]);
    loop {
        // q = A p, α = r·z / p·q
        let [curvature, _] = a.multiply(P, Q, Some(P))?;
        let [curvature] = a.total([curvature])?;
        if curvature <= 0.0 || rho <= 0.0 {
            return Ok(End::Indefinite);
        }
        let alpha = rho / curvature;
        // r ← r − α q, z = M⁻¹ r
        let square = a.assign_and_square(R, &[(1.0, R), (-alpha, Q)]);
        let (z, next) = a.precondition_symmetric(R, Z, square);
        let [square, next] = a.total([square, next])?;
        // x ← x + α p, p ← z + β p
        let beta = if is_conjugate { next / rho } else { 0.0 };
        a.vectors().update(&[Update(X, &[(1.0, X), (alpha, P)]), Update(P, &[(1.0, z), (beta, P)])], None);
        if progress.ends_with(square.sqrt()) {
            return Ok(End::Estimate);
        }
        rho = next;
    }
}

//! The order of minimum degree.

use faer::dyn_stack::MemStack;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::workers::{scratch, too_big};
use crate::error::Result;
use crate::room;

/// Approximate minimum degree on a pattern and its transpose, with the multiplications of that factorisation.
pub fn minimum_degree(pattern: SymbolicSparseColMatRef<usize>) -> Result<(Vec<usize>, f64)> {
    let (n, entries) = (pattern.nrows(), pattern.row_idx().len());
    let (mut forward, mut inverse) = (room::zeros(n)?, room::zeros(n)?);
    let mut memory = scratch(amd::order_maybe_unsorted_scratch::<usize>(n, entries))?;
    let count = amd::order_maybe_unsorted(
        &mut forward,
        &mut inverse,
        pattern,
        Default::default(),
        MemStack::new(&mut memory),
    );
    Ok((forward, count.map_err(too_big)?.n_mult_subs_ldl))
}

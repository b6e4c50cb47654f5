//! From the pointers of a solve to its slices.

use super::guard::check_pointer;
use crate::error::{Result, ensure};
use crate::problem::Field;
use crate::solver::{Real, Solver};

/// Solves, unless this rank's `earlier` checks or those of any other rank have failed.
///
/// # Safety
/// The header's terms.
pub unsafe fn solve<T: Real>(solver: &mut Solver, f: *const T, u: *mut T, earlier: Result<()>) -> Result<()> {
    let own = earlier.and_then(|()| check(solver, f, u));
    solver.prepare(own)?;
    if solver.problem().block.is_empty() {
        return solver.run_prepared::<T>(None, &mut []);
    }
    let [f_len, u_len] = lengths(solver);
    // SAFETY: the arrays have these lengths, and are disjoint when both are borrowed.
    let (f, u) = unsafe {
        (
            (!std::ptr::eq(f, u)).then(|| std::slice::from_raw_parts(f, f_len)),
            std::slice::from_raw_parts_mut(u, u_len),
        )
    };
    solver.run_prepared(f, u)
}

fn lengths(solver: &Solver) -> [usize; 2] {
    [Field::Rhs, Field::Solution].map(|field| solver.problem().shape(field).iter().product())
}

fn check<T: Real>(solver: &mut Solver, f: *const T, u: *mut T) -> Result<()> {
    let in_place = std::ptr::eq(f, u);
    solver.check_solve::<T>(in_place && !u.is_null())?;
    if solver.problem().block.is_empty() {
        return Ok(());
    }
    check_pointer(f, "f")?;
    check_pointer(u, "u")?;
    // A grid too big for memory is refused as that, and not as arrays that overlap.
    if solver.is_alone() {
        solver.setup()?;
    }
    let ([f_len, u_len], apart) = (lengths(solver), f.addr().abs_diff(u.addr()) / size_of::<T>());
    ensure!(
        in_place || apart >= if f < u.cast_const() { f_len } else { u_len },
        InvalidArgument,
        "f and u overlap in part, {apart} values apart; pass one pointer to solve in place, or two separate arrays"
    );
    Ok(())
}

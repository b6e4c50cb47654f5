//! The C boundary. `include/ppsolve.h` is generated from it.
//!
//! The terms are stated once, at the top of that header, and every `unsafe` block here rests on
//! them: a pointer is null or valid for what the call describes, and one thread at a time uses
//! a solver.
#![allow(unsafe_code, non_camel_case_types)]

#[allow(dead_code, reason = "the header defines the codes of every build")]
mod codes;
mod fortran77;
mod guard;
mod unsupported;

use std::borrow::Cow;
use std::ffi::{c_char, c_int};

use self::codes::{PP_RHS, PP_SOLUTION};
use self::guard::{check_pointer, guard, sizes, slice, solver, solver_ref, text, unsigned, write};
use crate::error::{Result, ensure, error};
use crate::problem::{Field, check_dims};
use crate::solver::{Real, Solver};

/// A solver for one grid.
pub struct pp_solver(Solver);

/// Makes a solver for `n` points over `length` along each of `dims` axes (1 to 3).
///
/// `bc` has two letters an axis from P, D and N, such as "NN-NN-DD". On failure `*s` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_create(
    s: *mut *mut pp_solver,
    dims: c_int,
    n: *const i64,
    length: *const f64,
    bc: *const c_char,
) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { create(s, dims, n, length, text(bc, "bc")) })
}

/// # Safety
/// The header's terms.
unsafe fn create<I: Into<i64> + Copy>(
    s: *mut *mut pp_solver,
    dims: c_int,
    n: *const I,
    length: *const f64,
    bc: Result<Cow<str>>,
) -> Result<()> {
    // SAFETY: the caller's terms.
    unsafe {
        write(s, std::ptr::null_mut(), "s")?;
        let dims = check_dims(dims)?;
        let solver = Solver::new(&sizes(n, dims, "the size n")?, slice(length, dims, "length")?, &bc?)?;
        write(s, Box::into_raw(Box::new(pp_solver(solver))), "s")
    }
}

/// Frees a solver and ends its threads. NULL is fine.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_destroy(s: *mut pp_solver) {
    if !s.is_null() {
        guard(|| {
            // SAFETY: a live solver came from `Box::into_raw`.
            drop(unsafe { Box::from_raw(s) });
            Ok(())
        });
    }
}

/// Sets an option. An unknown key or value gives an error that lists the valid ones.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_set_option(s: *mut pp_solver, key: *const c_char, value: *const c_char) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { solver(s)?.set_option(&text(key, "key")?, &text(value, "value")?) })
}

/// Copies an option's value into `value`, which has `size` bytes. After set-up, this is what "auto" chose.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_get_option(
    s: *const pp_solver,
    key: *const c_char,
    value: *mut c_char,
    size: i64,
) -> c_int {
    // SAFETY: the header's terms, and the size is checked before the copy.
    guard(|| unsafe {
        let found = solver_ref(s)?.option(&text(key, "key")?)? + "\0";
        check_pointer(value, "value")?;
        ensure!(
            found.len() as i64 <= size,
            InvalidArgument,
            "the value needs {} bytes, but size is {size}",
            found.len()
        );
        value.copy_from_nonoverlapping(found.as_ptr().cast(), found.len());
        Ok(())
    })
}

/// Sets lambda in lap(u) - lambda u = f. It is 0 or more, and may change at every step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_set_shift(s: *mut pp_solver, lambda: f64) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { solver(s) }?.set_shift(lambda))
}

/// Gives an axis its n + 1 cell faces, or its n nodes (periodic: n + 1), in place of its length.
///
/// Only the last axis may be unevenly spaced. Set-up checks the count against the centring.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_set_coordinates(
    s: *mut pp_solver,
    axis: c_int,
    x: *const f64,
    count: i64,
) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { set_coordinates(solver(s)?, axis, x, count) })
}

/// # Safety
/// The header's terms.
unsafe fn set_coordinates(solver: &mut Solver, axis: c_int, x: *const f64, count: i64) -> Result<()> {
    let (axis, count) = (unsigned(axis, "axis")?, unsigned(count, "count")?);
    solver.problem().axis(axis)?.check_coordinate_count(axis, count)?;
    // SAFETY: the caller's terms. A count that cannot be right has been refused.
    solver.set_coordinates(axis, unsafe { slice(x, count, "x") }?)
}

/// Sets u (Dirichlet) or the outward du/dn (Neumann) on face 2 * axis + side.
///
/// A count of 1 is a constant. Otherwise the values cover the face, x fastest, without ghosts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_set_boundary(
    s: *mut pp_solver,
    face: c_int,
    values: *const f64,
    count: i64,
) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { set_boundary(solver(s)?, face, values, count) })
}

/// # Safety
/// The header's terms.
unsafe fn set_boundary(solver: &mut Solver, face: c_int, values: *const f64, count: i64) -> Result<()> {
    let (face, count) = (unsigned(face, "face")?, unsigned(count, "count")?);
    solver.problem().check_boundary_count(face, count)?;
    // SAFETY: the caller's terms. A count that cannot be right has been refused.
    solver.set_boundary(face, unsafe { slice(values, count, "values") }?)
}

/// Declares the ghost layers before and after each axis of `PP_RHS`, `PP_SOLUTION` or both.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_set_ghosts(
    s: *mut pp_solver,
    which: c_int,
    before: *const i64,
    after: *const i64,
) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { set_ghosts(solver(s)?, which, before, after) })
}

/// # Safety
/// The header's terms.
unsafe fn set_ghosts<I: Into<i64> + Copy>(
    solver: &mut Solver,
    which: c_int,
    before: *const I,
    after: *const I,
) -> Result<()> {
    let dims = solver.problem().dims;
    // SAFETY: the caller's terms.
    let (before, after) = unsafe {
        (sizes(before, dims, "the ghost width before")?, sizes(after, dims, "the ghost width after")?)
    };
    fields(which)?.iter().try_for_each(|&field| solver.set_ghosts(field, &before, &after))
}

fn fields(which: c_int) -> Result<&'static [Field]> {
    match which {
        PP_RHS => Ok(&[Field::Rhs]),
        PP_SOLUTION => Ok(&[Field::Solution]),
        _ if which == PP_RHS | PP_SOLUTION => Ok(&[Field::Rhs, Field::Solution]),
        _ => Err(error!(InvalidArgument, "which is {which}; use PP_RHS (1), PP_SOLUTION (2) or both (3)")),
    }
}

/// Fails unless an array of `rank` extents, x first and ghosts included, can serve as `which`.
///
/// A flat array of the right length passes too. Bindings that know their arrays' shapes call this.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_check_shape(
    s: *const pp_solver,
    which: c_int,
    rank: c_int,
    extents: *const i64,
) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe {
        let (problem, extents) = (solver_ref(s)?.problem(), sizes(extents, check_dims(rank)?, "the extent")?);
        fields(which)?.iter().try_for_each(|&field| problem.check_shape(field, &extents))
    })
}

/// Names the block that this rank owns, from 0. Without a communicator it is the whole grid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_set_box(s: *mut pp_solver, start: *const i64, count: *const i64) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe {
        let problem = solver(s)?.problem();
        let (start, count) = (sizes(start, problem.dims, "start")?, sizes(count, problem.dims, "count")?);
        let whole = &problem.points()[..problem.dims];
        ensure!(
            start.iter().all(|&start| start == 0) && count == whole,
            InvalidArgument,
            "a block of {count:?} points from {start:?} is not the whole grid of {whole:?}, and there is no other rank"
        );
        Ok(())
    })
}

/// Reports the block in force: its start and its count along each axis.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_get_box(s: *mut pp_solver, start: *mut i64, count: *mut i64) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe {
        let problem = solver(s)?.problem();
        check_pointer(start, "start")?;
        check_pointer(count, "count")?;
        for (axis, &points) in problem.points()[..problem.dims].iter().enumerate() {
            (*start.add(axis), *count.add(axis)) = (0, points as i64);
        }
        Ok(())
    })
}

/// Plans the transforms, takes the workspace and starts the threads. Optional: the first solve does it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_setup(s: *mut pp_solver) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { solver(s) }?.setup())
}

/// Solves. `f` and `u` point at the first element of their padded arrays.
///
/// `f == u` solves in place. Otherwise they must not overlap, and `f` is left as it is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_solve(s: *mut pp_solver, f: *const f64, u: *mut f64) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { solve(solver(s)?, f, u) })
}

/// `pp_solve` for a solver with the option precision=f32.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_solve_f32(s: *mut pp_solver, f: *const f32, u: *mut f32) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { solve(solver(s)?, f, u) })
}

/// # Safety
/// The header's terms.
unsafe fn solve<T: Real>(solver: &mut Solver, f: *const T, u: *mut T) -> Result<()> {
    solver.check_precision::<T>()?;
    check_pointer(f, "f")?;
    check_pointer(u, "u")?;
    // A grid too big for memory is refused as that, and before any slice claims to span it.
    solver.setup()?;
    let [f_len, u_len] =
        [Field::Rhs, Field::Solution].map(|field| solver.problem().shape(field).iter().product::<usize>());
    let in_place = std::ptr::eq(f, u);
    let apart = f.addr().abs_diff(u.addr()) / size_of::<T>();
    ensure!(
        in_place || apart >= if f < u.cast_const() { f_len } else { u_len },
        InvalidArgument,
        "f and u overlap in part, {apart} values apart; pass one pointer to solve in place, or two separate arrays"
    );
    // SAFETY: the arrays have these lengths, and are disjoint when both are borrowed.
    unsafe {
        let u = std::slice::from_raw_parts_mut(u, u_len);
        if in_place { solver.solve_in_place(u) } else { solver.solve(slice(f, f_len, "f")?, u) }
    }
}

/// Reads a figure of the last solve or of the set-up, such as "defect" or "solve_seconds".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_get_stat(s: *const pp_solver, name: *const c_char, value: *mut f64) -> c_int {
    // SAFETY: the header's terms.
    guard(|| unsafe { write(value, solver_ref(s)?.stat(&text(name, "name")?)?, "value") })
}

/// The cause and the remedy of this thread's last failure, or "". Valid until its next failure.
#[unsafe(no_mangle)]
pub extern "C" fn pp_last_error() -> *const c_char {
    guard::last_error()
}

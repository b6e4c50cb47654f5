//! Entry points that every build exports, so that a program links against any of them, and that
//! this build answers with `PP_ERROR_UNSUPPORTED`.
#![allow(unused_variables, reason = "the header takes its parameter names from here")]

use std::ffi::c_int;

use super::guard::{guard, solver};
use super::pp_solver;
use crate::error::error;

/// For a variable coefficient beta. Not in this build.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pp_set_coefficient(s: *mut pp_solver, beta: *const f64, count: i64) -> c_int {
    let remedy = "divide f and the fluxes by a constant beta, or give the matrix to pp_create_csr";
    let absent = error!(Unsupported, "this build of ppsolve has no variable coefficients; {remedy}");
    // SAFETY: the header's terms.
    guard(|| unsafe { solver(s) }.and(Err(absent)))
}

//! Subroutines that FORTRAN 77 calls with no module or interface.
//!
//! Names end in an underscore and arguments come by reference, as gfortran, Intel Fortran,
//! flang and nvfortran pass them. The solver is an `INTEGER*8`, other integers have 4 bytes, and
//! the last argument takes the status. Each string adds a hidden length at the end.

use std::borrow::Cow;
use std::ffi::{CStr, c_int, c_void};

use super::guard::{guard, last_error, slice, solver, write};
use super::matrix::{create_csr, get_ordering, set_ordering, set_values};
use super::{
    create, get_box, pp_destroy, pp_solver, set_boundary, set_box, set_coefficient, set_coordinates,
    set_ghosts, solve_device,
};
use crate::error::Result;
use crate::solver::Solver;

type Handle = *mut *mut pp_solver;

/// Older compilers pass a 32-bit length and leave the upper half of the register undefined.
fn string_length(hidden: usize) -> usize {
    hidden as u32 as usize
}

/// # Safety
/// `pointer` is null or has the hidden length.
unsafe fn string<'a>(pointer: *const u8, hidden: usize, name: &str) -> Result<Cow<'a, str>> {
    // SAFETY: the caller's terms.
    Ok(String::from_utf8_lossy(unsafe { slice(pointer, string_length(hidden), name) }?.trim_ascii_end()))
}

/// # Safety
/// `pointer` is null or readable.
unsafe fn read<T: Copy>(pointer: *const T, name: &str) -> Result<T> {
    // SAFETY: the caller's terms.
    Ok(unsafe { slice(pointer, 1, name) }?[0])
}

/// # Safety
/// `status` is null or writable.
unsafe fn finish(status: *mut c_int, body: impl FnOnce() -> Result<()>) {
    let code = guard(body);
    // SAFETY: the caller's terms. With no place for the status, there is nobody to tell.
    let _ = unsafe { write(status, code, "the status") };
}

/// # Safety
/// `s` is null or points at a handle that is 0 or live.
unsafe fn handle<'a>(s: Handle) -> Result<&'a mut Solver> {
    // SAFETY: the caller's terms.
    unsafe { solver(read(s, "the solver")?) }
}

/// Defines a subroutine whose body may fail, with the status after its visible arguments.
macro_rules! subroutine {
    ($name:ident($($argument:ident: $type:ty),+ $(; $($length:ident),+)?) $body:block) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type,)+ status: *mut c_int $($(, $length: usize)+)?) {
            // SAFETY: the header's terms, with every argument by reference.
            unsafe { finish(status, || $body) }
        }
    };
}

subroutine!(pp_create_(s: Handle, dims: *const c_int, n: *const c_int, length: *const f64, bc: *const u8; bc_len) {
    create(s, read(dims, "dims")?, n, length, string(bc, bc_len, "bc"))
});

subroutine!(pp_create_csr_(
    s: Handle, rows: *const c_int, row_start: *const c_int, column: *const c_int, value: *const f64, base: *const c_int
) {
    create_csr(s, read(rows, "rows")?.into(), row_start, column, value, read(base, "base")?)
});

// The rows and both lists of indices are `INTEGER*8`.
subroutine!(pp_create_csr64_(
    s: Handle, rows: *const i64, row_start: *const i64, column: *const i64, value: *const f64, base: *const c_int
) {
    create_csr(s, read(rows, "rows")?, row_start, column, value, read(base, "base")?)
});

subroutine!(pp_set_values_(s: Handle, value: *const f64, count: *const c_int) {
    set_values(handle(s)?, value, read(count, "count")?.into())
});

subroutine!(pp_get_ordering_(s: Handle, order: *mut c_int, count: *const c_int) {
    get_ordering(handle(s)?, order, read(count, "count")?.into(), |unknown| unknown as c_int)
});

subroutine!(pp_set_ordering_(s: Handle, order: *const c_int, count: *const c_int) {
    set_ordering(handle(s)?, order, read(count, "count")?.into())
});

subroutine!(pp_set_option_(s: Handle, key: *const u8, value: *const u8; key_len, value_len) {
    handle(s)?.set_option(&string(key, key_len, "key")?, &string(value, value_len, "value")?)
});

subroutine!(pp_set_shift_(s: Handle, lambda: *const f64) {
    handle(s)?.set_shift(read(lambda, "lambda")?)
});

subroutine!(pp_set_coordinates_(s: Handle, axis: *const c_int, x: *const f64, count: *const c_int) {
    set_coordinates(handle(s)?, read(axis, "axis")?, x, read(count, "count")?.into())
});

subroutine!(pp_set_boundary_(s: Handle, face: *const c_int, values: *const f64, count: *const c_int) {
    set_boundary(handle(s)?, read(face, "face")?, values, read(count, "count")?.into(), None)
});

subroutine!(pp_set_coefficient_(s: Handle, beta: *const f64, count: *const c_int) {
    set_coefficient(handle(s)?, beta, read(count, "count")?.into(), None)
});

subroutine!(pp_set_ghosts_(s: Handle, which: *const c_int, before: *const c_int, after: *const c_int) {
    set_ghosts(handle(s)?, read(which, "which")?, before, after)
});

subroutine!(pp_set_comm_(s: Handle, comm: *const c_int) {
    handle(s)?.set_comm(read(comm, "comm")?)
});

subroutine!(pp_set_box_(s: Handle, start: *const c_int, count: *const c_int) {
    set_box(handle(s)?, start, count)
});

// These grids were made from 4-byte sizes, so their blocks fit.
subroutine!(pp_get_box_(s: Handle, start: *mut c_int, count: *mut c_int) {
    get_box(handle(s)?, start, count, |value| value as c_int)
});

subroutine!(pp_setup_(s: Handle) {
    handle(s)?.setup()
});

subroutine!(pp_solve_(s: Handle, f: *const f64, u: *mut f64) {
    handle(s)?.solve_at(f, u, Ok(()))
});

subroutine!(pp_solve_f32_(s: Handle, f: *const f32, u: *mut f32) {
    handle(s)?.solve_at(f, u, Ok(()))
});

// The arrays come by reference, which is their address on the GPU. The stream is an `INTEGER*8`.
subroutine!(pp_solve_device_(s: Handle, f: *const c_void, u: *mut c_void, stream: *const *mut c_void) {
    solve_device(handle(s)?, f, u, read(stream, "stream")?)
});

subroutine!(pp_get_stat_(s: Handle, name: *const u8, value: *mut f64; name_len) {
    write(value, handle(s)?.stat(&string(name, name_len, "name")?)?, "value")
});

/// Also sets the handle to 0, so a second call is harmless.
#[unsafe(no_mangle)]
unsafe extern "C" fn pp_destroy_(s: Handle) {
    if !s.is_null() {
        // SAFETY: the header's terms.
        unsafe { pp_destroy(s.replace(std::ptr::null_mut())) };
    }
}

/// Copies the message, cut or padded with blanks to the variable's length.
#[unsafe(no_mangle)]
unsafe extern "C" fn pp_last_error_(message: *mut u8, message_len: usize) {
    if !message.is_null() {
        // SAFETY: the variable has its hidden length, and the last error is a C string.
        unsafe {
            let text = CStr::from_ptr(last_error()).to_bytes();
            for i in 0..string_length(message_len) {
                *message.add(i) = text.get(i).copied().unwrap_or(b' ');
            }
        }
    }
}

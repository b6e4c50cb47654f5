//! C, C++ and Fortran programs, and the files generated for them.

mod callers;
mod generated;
#[cfg(feature = "cuda")]
mod gpu;
#[cfg(feature = "mpi")]
mod ranks;
mod serial;
mod toolchain;

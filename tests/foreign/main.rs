//! C, C++ and Fortran programs, and the files generated for them.

mod callers;
mod generated;
mod toolchain;

//! C, C++ and Fortran programs, and the files generated for them.

mod header;
mod toolchain;

//! The solver through its Rust interface.

mod assembled;
mod case;
mod failures;
mod handle;
mod matrix;
#[cfg(feature = "mpi")]
mod ranks;

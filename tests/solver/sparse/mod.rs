//! Solvers for a sparse matrix.

mod direct;
mod errors;
mod factors;
mod input;
mod methods;
#[cfg(feature = "mpi")]
pub mod ranks;
pub mod system;

//! The `ppsolve` command, run as a user runs it.

mod files;
#[cfg(feature = "cuda")]
mod gpu;
mod matrices;
mod media;
mod paraview;
#[cfg(feature = "mpi")]
mod ranks;
mod reports;
mod sandbox;

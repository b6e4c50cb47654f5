//! The files that the command reads and writes.

pub mod npy;
pub mod output;
pub mod plot;

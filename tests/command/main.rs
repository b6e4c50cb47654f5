//! The `ppsolve` command, run as a user runs it.

mod files;
mod reports;
mod sandbox;

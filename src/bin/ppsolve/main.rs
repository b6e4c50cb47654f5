//! The `ppsolve` command.

mod bench;
mod cases;
mod field;
mod info;
mod io;
mod progress;
mod settings;
mod solve;
mod verify;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Solves lap(u) - shift * u = f on a box in 1, 2 or 3 dimensions.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Solve for a right-hand side in a .npy file, or for a built-in case
    Solve(solve::Arguments),
    /// Check errors and observed orders on the reference problems
    Verify(verify::Arguments),
    /// Time a solve, stage by stage
    Bench(bench::Arguments),
    /// Show this build, the processor's instruction sets and the options
    Info,
}

/// What a subcommand has to say, in both forms.
struct Report {
    text: String,
    json: serde_json::Value,
    passed: bool,
}

fn run(cli: &Cli) -> anyhow::Result<bool> {
    let report = match &cli.command {
        Command::Solve(arguments) => solve::run(arguments),
        Command::Verify(arguments) => verify::run(arguments),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Info => Ok(info::run()),
    }?;
    let text = if cli.json { format!("{:#}", report.json) } else { report.text };
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(report.passed),
    }
}

fn main() -> ExitCode {
    match run(&Cli::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            // If standard error is closed too, the exit code is all that is left.
            let _ = writeln!(std::io::stderr(), "ppsolve: {error:#}");
            ExitCode::FAILURE
        }
    }
}

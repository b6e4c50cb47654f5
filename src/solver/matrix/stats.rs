//! The figures that a solver for a matrix reports.

use std::io::Write;

use super::engine::{Engine, Method};
use crate::backend::sparse::Figures;
use crate::error::{Result, ensure};
use crate::solver::stats::{Source, is_named, lookup};
use crate::sparse::Outcome;

fn figures(engine: &Engine) -> Figures {
    match &engine.method {
        Method::Iterative(system) => system.figures(),
        Method::Direct(_) => Figures::default(),
    }
}

const STATS: [(&str, Source<Engine, Outcome>); 18] = [
    ("iterations", Source::Solve(|solve| solve.iterations as f64)),
    ("residual", Source::Solve(|solve| solve.residual)),
    ("residual_norm", Source::Solve(|solve| solve.residual_norm)),
    ("solve_seconds", Source::Solve(|solve| solve.seconds)),
    ("products", Source::Solve(|solve| solve.products as f64)),
    ("product_seconds", Source::Solve(|solve| solve.product_seconds)),
    ("preconditioner_seconds", Source::Solve(|solve| solve.preconditioner_seconds)),
    ("exchange_seconds", Source::Solve(|solve| solve.traffic.seconds)),
    ("bytes_sent", Source::Solve(|solve| solve.traffic.bytes as f64)),
    ("messages", Source::Solve(|solve| solve.traffic.messages as f64)),
    ("setup_seconds", Source::Setup(|engine| engine.setup_seconds)),
    ("analysis_seconds", Source::Setup(|engine| engine.analysis_seconds)),
    ("workspace_bytes", Source::Setup(|engine| engine.workspace_bytes() as f64)),
    ("device_bytes", Source::Setup(|engine| engine.site.as_ref().map_or(0, |site| site.bytes()) as f64)),
    ("threads", Source::Setup(|engine| engine.threads as f64)),
    ("factor_entries", Source::Setup(|engine| engine.factor_entries() as f64)),
    ("levels", Source::Setup(|engine| figures(engine).levels as f64)),
    ("product_bytes", Source::Setup(|engine| figures(engine).product_bytes as f64)),
];

pub fn get(name: &str, engine: Option<&Engine>, last: Option<&Outcome>) -> Result<f64> {
    let is_lap = is_named(name, "product_seconds") || is_named(name, "preconditioner_seconds");
    ensure!(
        !is_lap || engine.is_none_or(|engine| engine.site.is_none()),
        Unsupported,
        "{name} is not measured on a GPU, where it would take a wait after every kernel"
    );
    lookup(&STATS, name, engine, || Ok(last.copied()))
}

/// The line that `report=on` prints.
pub fn report(engine: &Engine, solve: &Outcome) -> std::io::Result<()> {
    let (mut out, [method, preconditioner]) = (std::io::stderr().lock(), engine.names());
    let Outcome { iterations, residual, seconds, traffic, .. } = solve;
    write!(out, "ppsolve: method {method}, preconditioner {preconditioner}: ")?;
    write!(out, "{iterations} iterations to a residual of {residual:.3e} in {seconds:.3e} s")?;
    match &engine.site {
        Some(site) => write!(out, "; CUDA device {}, with {} bytes", site.ordinal(), site.bytes())?,
        None if solve.products == 0 => {}
        None => write!(
            out,
            "; products {:.3e} s, preconditioner {:.3e} s",
            solve.product_seconds, solve.preconditioner_seconds
        )?,
    }
    if traffic.messages > 0 {
        write!(
            out,
            "; on rank 0, halos {:.3e} s ({} bytes in {} messages)",
            traffic.seconds, traffic.bytes, traffic.messages
        )?;
    }
    writeln!(out, "; threads {}, workspace {} bytes", engine.threads, engine.workspace_bytes())
}

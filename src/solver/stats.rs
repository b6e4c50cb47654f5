//! The figures that a solver reports.

use super::engine::Engine;
use crate::direct::Outcome;
use crate::error::{Result, ensure, error};

enum Source {
    Setup(fn(&Engine) -> f64),
    Solve(fn(&Outcome) -> f64),
}

const STATS: [(&str, Source); 10] = [
    ("defect", Source::Solve(|solve| solve.defect)),
    // The direct method does not iterate.
    ("iterations", Source::Solve(|_| 0.0)),
    ("solve_seconds", Source::Solve(|solve| solve.forward + solve.tridiagonal + solve.backward)),
    ("forward_seconds", Source::Solve(|solve| solve.forward)),
    ("tridiagonal_seconds", Source::Solve(|solve| solve.tridiagonal)),
    ("backward_seconds", Source::Solve(|solve| solve.backward)),
    ("setup_seconds", Source::Setup(|engine| engine.setup_seconds)),
    ("workspace_bytes", Source::Setup(|engine| engine.workspace_bytes as f64)),
    ("threads", Source::Setup(|engine| engine.threads as f64)),
    ("passes", Source::Setup(|engine| engine.passes() as f64)),
];

pub fn get(name: &str, engine: Option<&Engine>, last: Option<&Outcome>) -> Result<f64> {
    let is = |key: &str| key.eq_ignore_ascii_case(name.trim());
    ensure!(
        !is("residual"),
        Unsupported,
        "method=fft is exact to rounding and forms no residual; apply the stencil to u to get one"
    );
    let (_, source) = STATS.iter().find(|(key, _)| is(key)).ok_or_else(|| {
        let names = STATS.map(|(key, _)| key).join(", ");
        error!(InvalidArgument, "unknown statistic {name:?}; valid names: {names}")
    })?;
    let (value, needs) = match source {
        Source::Setup(get) => (engine.map(get), "set-up"),
        Source::Solve(get) => (last.map(get), "a solve that succeeded"),
    };
    value.ok_or_else(|| error!(InvalidArgument, "statistic {name:?} has a value only after {needs}"))
}

/// The line that `report=on` prints.
pub fn report(engine: &Engine, solve: &Outcome) {
    use std::io::Write;
    // A closed standard error is no reason to fail a solve.
    let _ = writeln!(
        std::io::stderr(),
        "ppsolve: forward {:.3e} s, tridiagonal {:.3e} s, backward {:.3e} s; threads {}, simd {}, workspace {} bytes",
        solve.forward,
        solve.tridiagonal,
        solve.backward,
        engine.threads,
        engine.simd,
        engine.workspace_bytes
    );
}

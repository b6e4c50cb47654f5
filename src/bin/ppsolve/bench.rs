//! `ppsolve bench`.

use anyhow::Result;
use ppsolve::Solver;
use serde_json::{Map, json};

use crate::field::{Value, zeros};
use crate::settings::{Settings, describe, is_f32};
use crate::{Report, progress};

const STAGES: [&str; 4] = ["forward", "tridiagonal", "backward", "solve"];

#[derive(clap::Args)]
pub struct Arguments {
    /// The points along each axis
    #[arg(long, value_delimiter = ',', default_value = "256,256,256")]
    size: Vec<usize>,
    /// Two letters an axis from P, D and N [default: DD on the last axis, NN on the others]
    #[arg(long)]
    bc: Option<String>,
    /// The timed solves, after one that warms up
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    repeats: u32,
    #[command(flatten)]
    settings: Settings,
}

/// The seconds of each stage in each of the timed solves.
fn measure<T: Value>(solver: &mut Solver, points: usize, repeats: usize) -> Result<[Vec<f64>; 4]> {
    let bar = progress::bar(1 + repeats).with_message("solving");
    let mut u = zeros::<T>(points)?;
    let mut seconds = STAGES.map(|_| Vec::new());
    for repeat in 0..=repeats {
        // Fractions of the golden ratio fill every mode.
        u.iter_mut()
            .enumerate()
            .for_each(|(p, f)| *f = T::narrow(f64::from((p as u32).wrapping_mul(0x9e37_79b9)) / 4e9 - 0.5));
        solver.solve_in_place(&mut u)?;
        for (stage, seconds) in STAGES.iter().zip(&mut seconds).filter(|_| repeat > 0) {
            seconds.push(solver.stat(&format!("{stage}_seconds"))?);
        }
        bar.inc(1);
    }
    Ok(seconds)
}

pub fn run(Arguments { size, bc, repeats, settings }: &Arguments) -> Result<Report> {
    let bc = bc.clone().unwrap_or_else(|| "NN-".repeat(size.len().saturating_sub(1)) + "DD");
    let mut solver = settings.apply(Solver::new(size, &vec![1.0; size.len()], &bc)?)?;
    solver.setup()?;
    let points: usize = size.iter().product();
    let measure = if is_f32(&solver)? { measure::<f32> } else { measure::<f64> };
    let seconds = measure(&mut solver, points, *repeats as usize)?;

    let (mut text, mut json) = describe(&solver, size, &bc)?;
    text += &format!(
        "\n\n{:<12}{:>12}{:>12}{:>12}{:>12}",
        "stage", "median s", "mean s", "deviation", "ns a point"
    );
    let mut stages = Map::new();
    for (stage, mut seconds) in STAGES.into_iter().zip(seconds) {
        seconds.sort_by(f64::total_cmp);
        let count = seconds.len();
        let median = 0.5 * (seconds[(count - 1) / 2] + seconds[count / 2]);
        let mean = seconds.iter().sum::<f64>() / count as f64;
        let deviation =
            (seconds.iter().map(|s| (s - mean).powi(2)).sum::<f64>() / (count - 1).max(1) as f64).sqrt();
        text += &format!(
            "\n{stage:<12}{median:>12.3e}{mean:>12.3e}{deviation:>12.1e}{:>12.2}",
            1e9 * median / points as f64
        );
        stages.insert(stage.into(), json!({ "median": median, "mean": mean, "deviation": deviation }));
    }
    let (setup, workspace, passes) = (
        solver.stat("setup_seconds")?,
        solver.stat("workspace_bytes")? as u64,
        solver.stat("passes")? as u64,
    );
    text +=
        &format!("\n\nrepeats {repeats}; passes {passes}; set-up {setup:.3e} s; workspace {workspace} bytes");
    json.extend([
        ("repeats".into(), json!(repeats)),
        ("passes".into(), json!(passes)),
        ("setup_seconds".into(), json!(setup)),
        ("workspace_bytes".into(), json!(workspace)),
        ("seconds".into(), stages.into()),
    ]);
    Ok(Report { text, json: json.into(), passed: true })
}

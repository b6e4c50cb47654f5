//! The solver options that every subcommand takes.

use anyhow::Result;
use ppsolve::Solver;
use serde_json::{Map, Value, json};

#[derive(clap::Args)]
pub struct Settings {
    /// A solver option; `ppsolve info` lists them
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
}

pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("it needs an equals sign")?;
    Ok((key.trim().to_ascii_lowercase(), value.into()))
}

impl Settings {
    pub fn apply(&self, mut solver: Solver) -> Result<Solver> {
        for (key, value) in &self.set {
            solver.set_option(key, value)?;
        }
        Ok(solver)
    }
}

pub fn is_f32(solver: &Solver) -> Result<bool> {
    Ok(solver.option("precision")? == "f32")
}

/// A line and a JSON object that say what a set-up solver runs.
pub fn describe(solver: &Solver, size: &[usize], bc: &str) -> Result<(String, Map<String, Value>)> {
    let mut fields = Map::from_iter([("size".into(), json!(size)), ("bc".into(), json!(bc))]);
    let mut line = format!("{}, {bc}", dimensions(size));
    for key in ["centring", "precision", "backend", "simd", "tridiagonal", "threads"] {
        let value = solver.option(key)?;
        line += &format!(" {key}={value}");
        fields.insert(key.into(), value.parse::<u64>().map_or(json!(value), |count| json!(count)));
    }
    Ok((line, fields))
}

pub fn dimensions(size: &[usize]) -> String {
    size.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
}

//! The solver options that every subcommand takes.

use anyhow::Result;
use ppsolve::Solver;
use serde_json::{Map, Value, json};

use crate::world::World;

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
pub fn describe(
    world: &World,
    solver: &Solver,
    size: &[usize],
    bc: &str,
) -> Result<(String, Map<String, Value>)> {
    let mut fields = Map::from_iter([("size".into(), json!(size)), ("bc".into(), json!(bc))]);
    let mut line = format!("{}, {bc}", dimensions(size));
    for key in ["centring", "precision", "backend", "simd", "tridiagonal", "threads"] {
        let value = solver.option(key)?;
        line += &format!(" {key}={value}");
        fields.insert(key.into(), value.parse::<u64>().map_or(json!(value), |count| json!(count)));
    }
    fields.insert("ranks".into(), json!(world.size()));
    if world.size() > 1 {
        line += &format!(" ranks={}", world.size());
        for key in ["exchange", "transpose"] {
            line += &format!(" {key}={}", solver.option(key)?);
            fields.insert(key.into(), json!(solver.option(key)?));
        }
    }
    Ok((line, fields))
}

/// The boundary string that was given, or else DD on the last axis and NN on the others.
pub fn usual_bc(given: &Option<String>, size: &[usize]) -> String {
    given.clone().unwrap_or_else(|| "NN-".repeat(size.len().saturating_sub(1)) + "DD")
}

pub fn dimensions(size: &[usize]) -> String {
    size.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
}

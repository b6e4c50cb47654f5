//! The solver options that every subcommand takes.

use anyhow::Result;
use ppsolve::Solver;
use serde_json::{Map, Value, json};

use crate::device;
use crate::field;
use crate::world::World;

#[derive(Clone, clap::Args)]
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
    /// These, and one more that overrides them.
    pub fn with(&self, key: &str, value: &str) -> Self {
        Self { set: [&self.set[..], &[(key.into(), value.into())]].concat() }
    }

    pub fn asks_for_gpu(&self) -> bool {
        self.set
            .iter()
            .rfind(|(key, _)| key == "backend")
            .is_some_and(|(_, value)| value.trim().eq_ignore_ascii_case("cuda"))
    }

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

/// Whether a set-up solver for a grid has left the transforms.
pub fn iterates(solver: &Solver) -> Result<bool> {
    Ok(solver.option("method")? != "fft")
}

/// The name of the GPU that a set-up solver runs on, if it does.
pub fn gpu_name(solver: &Solver) -> Result<Option<String>> {
    if solver.option("backend")? != "cuda" {
        return Ok(None);
    }
    Ok(Some(ppsolve::gpus()?.swap_remove(solver.option("device")?.parse()?).name))
}

/// A solve of a solver that is set up. With `staging=none` the command copies u to the GPU and back. Collective.
pub fn solve_in_place<T: field::Value>(world: &World, solver: &mut Solver, u: &mut [T]) -> Result<()> {
    if solver.option("backend")? == "cuda" && solver.option("staging")? == "none" {
        return device::solve_in_place(world, solver, u);
    }
    world.sync()?;
    Ok(solver.solve_in_place(u)?)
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
    let iterates = iterates(solver)?;
    let own: &[&str] = if iterates { &["method", "preconditioner"] } else { &["tridiagonal"] };
    let keys = [&["centring", "precision", "backend", "simd"], own, &["threads"]].concat();
    list_options(solver, &keys, &mut line, &mut fields)?;
    fields.insert("ranks".into(), json!(world.size()));
    if world.size() > 1 {
        line += &format!(" ranks={}", world.size());
        list_options(
            solver,
            if iterates { &[] } else { &["exchange", "transpose"] },
            &mut line,
            &mut fields,
        )?;
    }
    if let Some(name) = gpu_name(solver)? {
        line += &format!(" staging={}\non {name}", solver.option("staging")?);
        fields.extend([("staging".into(), json!(solver.option("staging")?)), ("device".into(), json!(name))]);
    }
    Ok((line, fields))
}

/// Adds the values in force to a report's line and to its JSON.
pub fn list_options(
    solver: &Solver,
    keys: &[&str],
    line: &mut String,
    fields: &mut Map<String, Value>,
) -> Result<()> {
    for &key in keys {
        let value = solver.option(key)?;
        *line += &format!(" {key}={value}");
        fields.insert(key.into(), value.parse::<u64>().map_or(json!(value), |count| json!(count)));
    }
    Ok(())
}

/// The boundary string that was given, or else DD on the last axis and NN on the others.
pub fn usual_bc(given: &Option<String>, size: &[usize]) -> String {
    given.clone().unwrap_or_else(|| "NN-".repeat(size.len().saturating_sub(1)) + "DD")
}

pub fn dimensions(size: &[usize]) -> String {
    size.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
}

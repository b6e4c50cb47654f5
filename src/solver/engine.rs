//! From options to a set-up solver of the right precision.

use std::time::Instant;

use crate::backend::cpu::{self, Element, Isa, Settings};
use crate::backend::memory::{Budget, ensure_fits};
use crate::backend::{Number, Tridiagonal};
use crate::direct::{Circuit, Direct, Distributed, Map, Outcome, Wishes};
use crate::error::{Result, error};
use crate::options::{MAX_THREADS, Options};
use crate::pencil::{self, Ranks, Transpose};
use crate::problem::Problem;

const EXCHANGES: [(&str, pencil::Method); 3] = [
    ("pairwise", pencil::Method::Pairwise),
    ("overlapped", pencil::Method::Overlapped),
    ("neighbor", pencil::Method::Neighbor),
];
const TRANSPOSES: [(&str, Transpose); 2] = [("ends", Transpose::Ends), ("full", Transpose::Full)];

/// A thread pays for its hand-overs from about this many points.
const POINTS_PER_THREAD: usize = 1 << 14;

/// The values of the `simd` option that this processor can run, widest first.
///
/// ```
/// assert_eq!(ppsolve::instruction_sets().last(), Some(&"scalar"));
/// ```
pub fn instruction_sets() -> Vec<&'static str> {
    Isa::available().map(|(name, _)| name).collect()
}

/// The instruction set that a value of the `simd` option names.
pub fn instruction_set(wanted: &str) -> Result<(&'static str, Isa)> {
    Isa::available().find(|&(name, _)| wanted == "auto" || wanted == name).ok_or_else(|| {
        error!(
            Unsupported,
            "this processor cannot run simd={wanted}; it has: {}",
            instruction_sets().join(", ")
        )
    })
}

/// The type of f and u: `f64` or `f32`.
pub trait Real: Precision + Copy {}

impl Real for f64 {}
impl Real for f32 {}

/// Seals [`Real`], and keeps the arithmetic traits out of the public interface.
pub trait Precision: Sized {
    #[doc(hidden)]
    const PRECISION: &'static str;

    #[doc(hidden)]
    fn arrays<'a>(f: Option<&'a [Self]>, u: &'a mut [Self]) -> Arrays<'a>;
}

impl Precision for f64 {
    const PRECISION: &'static str = <f64 as Number>::NAME;

    fn arrays<'a>(f: Option<&'a [f64]>, u: &'a mut [f64]) -> Arrays<'a> {
        Arrays::F64(f, u)
    }
}

impl Precision for f32 {
    const PRECISION: &'static str = <f32 as Number>::NAME;

    fn arrays<'a>(f: Option<&'a [f32]>, u: &'a mut [f32]) -> Arrays<'a> {
        Arrays::F32(f, u)
    }
}

/// f, unless the solve is in place, and u.
pub enum Arrays<'a> {
    F64(Option<&'a [f64]>, &'a mut [f64]),
    F32(Option<&'a [f32]>, &'a mut [f32]),
}

enum Method {
    F64(Direct<f64>),
    F32(Direct<f32>),
}

/// What set-up builds.
pub struct Engine {
    method: Method,
    pub threads: usize,
    pub simd: &'static str,
    /// The value of `exchange`, if anything is sent.
    pub exchange: Option<&'static str>,
    /// The value of `transpose`, if the last axis is cut.
    pub transpose: Option<&'static str>,
    pub workspace_bytes: usize,
    pub setup_seconds: f64,
}

impl Engine {
    /// Collective. The ranks have agreed on the problem and the options.
    pub fn new(problem: &Problem, options: &Options, ranks: &Ranks) -> Result<Self> {
        let start = Instant::now();
        problem.validate()?;
        let blocks = ranks.gather_tiling(problem.block, problem.points(), problem.dims)?;
        let map = Map::new(problem, &blocks, wishes(options));
        let field = problem.block.len() * value_bytes(options);
        let place = map.as_ref().map(|map| (map, ranks.rank()));
        let built =
            Self::on_rank(problem, options, || ranks.cores(), place, Some(ranks), || Budget::new(field));
        let mut engine = ranks.agree(built)?;
        ranks.agree(ensure_fits(ranks.sum_on_node(field + engine.workspace_bytes)?))?;
        engine.setup_seconds = start.elapsed().as_secs_f64();
        Ok(engine)
    }

    /// One rank's set-up. Its exchanges are connected first, if there are `ranks`, and the rest is local.
    pub fn on_rank(
        problem: &Problem,
        options: &Options,
        cores: impl FnOnce() -> usize,
        place: Option<(&Map, usize)>,
        ranks: Option<&Ranks>,
        budget: impl FnOnce() -> Result<Budget>,
    ) -> Result<Self> {
        let (simd, isa) = instruction_set(options.get("simd")).expect("the setter has checked it");
        let settings = Settings {
            isa,
            threads: threads(problem, options, cores),
            tridiagonal: match options.get("tridiagonal") {
                "cr" => Tridiagonal::CyclicReduction,
                "pcr" => Tridiagonal::ParallelCyclicReduction,
                _ => Tridiagonal::Thomas,
            },
            low_memory: options.get("memory") == "low",
            lane_fft: options.get("fft") == "auto",
        };
        let (method, workspace_bytes) = match options.get("precision") {
            "f32" => build(problem, &settings, place, ranks, budget, Method::F32)?,
            _ => build(problem, &settings, place, ranks, budget, Method::F64)?,
        };
        let exchange = place.map(|(map, _)| name_of(&EXCHANGES, map.protocol.method));
        let cut =
            place.map(|(map, _)| &map.decomposition).filter(|decomposition| decomposition.systems.is_some());
        let transpose = cut.map(|decomposition| name_of(&TRANSPOSES, decomposition.transpose));
        Ok(Self {
            method,
            threads: settings.threads,
            simd,
            exchange,
            transpose,
            workspace_bytes,
            setup_seconds: 0.0,
        })
    }

    pub fn passes(&self) -> usize {
        match &self.method {
            Method::F64(direct) => direct.passes(),
            Method::F32(direct) => direct.passes(),
        }
    }

    pub fn solve(&mut self, problem: &Problem, ranks: &Ranks, arrays: Arrays, pin: bool) -> Result<Outcome> {
        match (&mut self.method, arrays) {
            (Method::F64(direct), Arrays::F64(f, u)) => direct.solve(problem, ranks, f, u, pin),
            (Method::F32(direct), Arrays::F32(f, u)) => direct.solve(problem, ranks, f, u, pin),
            _ => Err(error!(Internal, "the set-up does not have the precision of the options")),
        }
    }
}

fn build<T: Element>(
    problem: &Problem,
    settings: &Settings,
    place: Option<(&Map, usize)>,
    ranks: Option<&Ranks>,
    budget: impl FnOnce() -> Result<Budget>,
    method: fn(Direct<T>) -> Method,
) -> Result<(Method, usize)> {
    let mut circuit = place.map(|(map, rank)| Circuit::new(map, rank));
    if let (Some(circuit), Some(ranks)) = (&mut circuit, ranks) {
        circuit.connect(ranks)?;
    }
    let mut budget = budget()?;
    let direct = Direct::new(problem, &mut budget, |plan, budget| match circuit {
        None => cpu::direct(plan, settings, budget),
        Some(circuit) => {
            let kernels = |share, budget: &mut Budget| cpu::pencils(plan, share, settings, budget);
            Ok(Box::new(Distributed::new(problem, circuit, budget, kernels)?))
        }
    })?;
    Ok((method(direct), budget.workspace()))
}

pub fn value_bytes(options: &Options) -> usize {
    if options.get("precision") == "f32" { size_of::<f32>() } else { size_of::<f64>() }
}

fn named<V: Copy>(table: &[(&str, V)], name: &str) -> Option<V> {
    table.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
}

fn name_of<V: PartialEq>(table: &[(&'static str, V)], value: V) -> &'static str {
    table.iter().find(|entry| entry.1 == value).expect("the table has every value").0
}

pub fn wishes(options: &Options) -> Wishes {
    Wishes {
        method: named(&EXCHANGES, options.get("exchange")),
        transpose: named(&TRANSPOSES, options.get("transpose")),
        message_limit: options.get("message_limit").parse().expect("the setter has checked it"),
        low_memory: options.get("memory") == "low",
    }
}

fn threads(problem: &Problem, options: &Options, cores: impl FnOnce() -> usize) -> usize {
    if problem.dims == 1 {
        return 1;
    }
    options.get("threads").parse().unwrap_or_else(|_| {
        let useful = problem.block.len() / POINTS_PER_THREAD;
        if useful < 2 {
            return 1;
        }

        // OpenMP takes a list, one number for each level of nesting.
        let openmp = std::env::var("OMP_NUM_THREADS").unwrap_or_default();
        let openmp = openmp.split(',').next().and_then(|count| count.trim().parse().ok());
        useful.min(cores()).min(openmp.filter(|&count| count > 0).unwrap_or(MAX_THREADS))
    })
}

//! From options to a set-up solver of the right precision.

use std::time::Instant;

use crate::backend::cpu::{self, Element, Isa, Settings};
use crate::backend::memory::Budget;
use crate::backend::{Number, Tridiagonal};
use crate::direct::{Direct, Outcome};
use crate::error::{Result, error};
use crate::options::{MAX_THREADS, Options};
use crate::problem::Problem;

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
    pub workspace_bytes: usize,
    pub setup_seconds: f64,
}

impl Engine {
    pub fn new(problem: &Problem, options: &Options) -> Result<Self> {
        let start = Instant::now();
        problem.validate()?;
        let (simd, isa) = instruction_set(options.get("simd"))?;
        let settings = Settings {
            isa,
            threads: threads(problem, options),
            tridiagonal: match options.get("tridiagonal") {
                "cr" => Tridiagonal::CyclicReduction,
                "pcr" => Tridiagonal::ParallelCyclicReduction,
                _ => Tridiagonal::Thomas,
            },
            low_memory: options.get("memory") == "low",
            lane_fft: options.get("fft") == "auto",
        };
        let (method, workspace_bytes) = match options.get("precision") {
            "f32" => build(problem, &settings, Method::F32)?,
            _ => build(problem, &settings, Method::F64)?,
        };
        let setup_seconds = start.elapsed().as_secs_f64();
        Ok(Self { method, threads: settings.threads, simd, workspace_bytes, setup_seconds })
    }

    pub fn passes(&self) -> usize {
        match &self.method {
            Method::F64(direct) => direct.passes(),
            Method::F32(direct) => direct.passes(),
        }
    }

    pub fn solve(&mut self, problem: &Problem, arrays: Arrays, pin: bool) -> Result<Outcome> {
        match (&mut self.method, arrays) {
            (Method::F64(direct), Arrays::F64(f, u)) => direct.solve(problem, f, u, pin),
            (Method::F32(direct), Arrays::F32(f, u)) => direct.solve(problem, f, u, pin),
            _ => Err(error!(Internal, "the set-up does not have the precision of the options")),
        }
    }
}

fn build<T: Element>(
    problem: &Problem,
    settings: &Settings,
    method: fn(Direct<T>) -> Method,
) -> Result<(Method, usize)> {
    let points: usize = problem.points().iter().product();
    let mut budget = Budget::new(points * size_of::<T>())?;
    let direct = Direct::new(problem, &mut budget, |plan, budget| cpu::direct(plan, settings, budget))?;
    Ok((method(direct), budget.workspace()))
}

fn threads(problem: &Problem, options: &Options) -> usize {
    if problem.dims == 1 {
        return 1;
    }
    options.get("threads").parse().unwrap_or_else(|_| {
        let useful = problem.points().iter().product::<usize>() / POINTS_PER_THREAD;
        if useful < 2 {
            return 1;
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // OpenMP takes a list, one number for each level of nesting.
        let openmp = std::env::var("OMP_NUM_THREADS").unwrap_or_default();
        let openmp = openmp.split(',').next().and_then(|count| count.trim().parse().ok());
        useful.min(cores).min(openmp.filter(|&count| count > 0).unwrap_or(MAX_THREADS))
    })
}

//! The handle behind every interface: it checks arguments, and sets up when needed.

mod engine;
mod stats;

use std::fmt;

use self::engine::Engine;
pub use self::engine::{Real, instruction_sets};
use crate::backend::cpu::QuietMode;
use crate::direct::Outcome;
use crate::error::{Error, ensure};
use crate::options::{Options, from_environment};
use crate::problem::{Field, Problem};

/// A solver for `∇²u − λu = f` on one grid.
///
/// Setters copy their input and come in any order, also between solves. One that fails leaves the
/// solver as it was. After set-up, a solve allocates nothing.
pub struct Solver {
    problem: Problem,
    options: Options,
    engine: Option<Engine>,
    last: Option<Outcome>,
}

impl Solver {
    /// A solver for `n` points over `length` along each of 1 to 3 axes.
    ///
    /// `bc` has two letters an axis, for its low and its high face: `P` (periodic, only as `PP`),
    /// `D` (Dirichlet) or `N` (Neumann). Case, dashes, commas and spaces do not matter.
    ///
    /// ```
    /// # use ppsolve::Solver;
    /// assert!(Solver::new(&[64, 48, 37], &[2.0, 1.5, 1.0], "PP-NN-DN").is_ok());
    /// assert!(Solver::new(&[64], &[1.0], "PD").is_err());
    /// ```
    pub fn new(n: &[usize], length: &[f64], bc: &str) -> Result<Self, Error> {
        let _mode = QuietMode::enter();
        let problem = Problem::new(n, length, bc)?;
        let options = Options::new(problem.dims)?;
        engine::instruction_set(options.get("simd")).map_err(from_environment)?;
        Ok(Self { options, problem, engine: None, last: None })
    }

    /// Sets one of the [`options`](crate::options()), unless `PP_OPTIONS` in the environment has.
    ///
    /// ```
    /// let mut solver = ppsolve::Solver::new(&[8, 8], &[1.0, 1.0], "DD-DD")?;
    /// solver.set_option("precision", "f32")?;
    /// solver.solve_in_place(&mut [1.0_f32; 64])?;
    /// # Ok::<(), ppsolve::Error>(())
    /// ```
    pub fn set_option(&mut self, key: &str, value: &str) -> Result<(), Error> {
        let _mode = QuietMode::enter();
        let mut options = self.options.clone();
        if options.set(key, value)? {
            engine::instruction_set(options.get("simd"))?;
            self.engine = None;
        }
        for (axis, centring) in self.problem.axes.iter_mut().zip(options.centring()) {
            axis.centring = centring;
        }
        self.options = options;
        Ok(())
    }

    /// The value of an option. Once the solver is set up, this is what `auto` chose.
    pub fn option(&self, key: &str) -> Result<String, Error> {
        Ok(match (self.options.lookup(key)?, &self.engine) {
            (("threads", _), Some(engine)) => engine.threads.to_string(),
            (("simd", _), Some(engine)) => engine.simd.into(),
            (("method", _), Some(_)) => "fft".into(),
            (("backend", _), Some(_)) => "cpu".into(),
            (("tridiagonal", "auto"), Some(_)) => "thomas".into(),
            ((_, value), _) => value.into(),
        })
    }

    /// Sets λ, which is 0 or more. It may change at every step.
    pub fn set_shift(&mut self, lambda: f64) -> Result<(), Error> {
        let _mode = QuietMode::enter();
        self.problem.set_shift(lambda)
    }

    /// Gives an axis its n + 1 cell faces, or its n nodes (periodic: n + 1), in place of its length.
    ///
    /// Only the last axis may be unevenly spaced.
    ///
    /// ```
    /// let mut solver = ppsolve::Solver::new(&[16, 4], &[1.0, 1.0], "PP-DD")?;
    /// solver.set_coordinates(1, &[0.0, 0.1, 0.3, 0.6, 1.0])?;
    /// # Ok::<(), ppsolve::Error>(())
    /// ```
    pub fn set_coordinates(&mut self, axis: usize, x: &[f64]) -> Result<(), Error> {
        let _mode = QuietMode::enter();
        self.problem.set_coordinates(axis, x)?;
        self.engine = None;
        Ok(())
    }

    /// Sets u (Dirichlet) or the outward ∂u/∂n (Neumann) on face `2 * axis + side`.
    ///
    /// `values` is one constant, or covers the face, x fastest, without ghosts. The default is 0.
    ///
    /// ```
    /// let mut solver = ppsolve::Solver::new(&[5], &[1.0], "DD")?;
    /// solver.set_option("centring", "node")?;
    /// solver.set_boundary(1, &[4.0])?;
    /// let mut u = [0.0_f64; 5];
    /// solver.solve_in_place(&mut u)?;
    /// assert!((0..5).all(|i| (u[i] - i as f64).abs() < 1e-14));
    /// # Ok::<(), ppsolve::Error>(())
    /// ```
    pub fn set_boundary(&mut self, face: usize, values: &[f64]) -> Result<(), Error> {
        let _mode = QuietMode::enter();
        self.problem.set_boundary(face, values)
    }

    /// Declares ghost layers before and after each axis of an array. They are never read or written.
    ///
    /// ```
    /// use ppsolve::{Field, Solver};
    ///
    /// let mut solver = Solver::new(&[8, 6], &[1.0, 1.0], "DD-NN")?;
    /// solver.set_ghosts(Field::Solution, &[1, 1], &[1, 1])?;
    /// let mut u = [f64::NAN; 10 * 8];
    /// solver.solve(&[1.0; 8 * 6], &mut u)?;
    /// assert!(u[0].is_nan() && u[11] < 0.0);
    /// # Ok::<(), ppsolve::Error>(())
    /// ```
    pub fn set_ghosts(&mut self, field: Field, before: &[usize], after: &[usize]) -> Result<(), Error> {
        self.problem.set_ghosts(field, before, after)
    }

    /// Plans the transforms, takes the workspace and starts the threads. The first solve does this too.
    pub fn setup(&mut self) -> Result<(), Error> {
        let _mode = QuietMode::enter();
        Self::engine(&mut self.engine, &self.problem, &self.options).map(drop)
    }

    /// Solves for `u`, and leaves `f` as it is.
    ///
    /// With no Dirichlet face and λ = 0, the mean of f is removed and becomes the statistic
    /// `defect`. After [`ErrorKind::NotFinite`](crate::ErrorKind), `u` is unspecified.
    pub fn solve<T: Real>(&mut self, f: &[T], u: &mut [T]) -> Result<(), Error> {
        self.run(Some(f), u)
    }

    /// Replaces f by u. Both must have the same ghost layers.
    pub fn solve_in_place<T: Real>(&mut self, u: &mut [T]) -> Result<(), Error> {
        self.run(None, u)
    }

    /// A figure of the last solve or of the set-up.
    ///
    /// After a solve: `defect`, `iterations`, `solve_seconds`, `forward_seconds`,
    /// `tridiagonal_seconds`, `backward_seconds`. After set-up: `setup_seconds`,
    /// `workspace_bytes`, `threads`, `passes`.
    ///
    /// ```
    /// let mut solver = ppsolve::Solver::new(&[8, 8], &[1.0, 1.0], "PP-NN")?;
    /// solver.solve_in_place(&mut [2.5; 64])?;
    /// assert!((solver.stat("defect")? - 2.5).abs() < 1e-14);
    /// # Ok::<(), ppsolve::Error>(())
    /// ```
    pub fn stat(&self, name: &str) -> Result<f64, Error> {
        let _mode = QuietMode::enter();
        stats::get(name, self.engine.as_ref(), self.last.as_ref())
    }

    pub(crate) fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Refuses arrays of the other precision.
    pub(crate) fn check_precision<T: Real>(&self) -> Result<(), Error> {
        let (expected, given) = (self.options.get("precision"), T::PRECISION);
        ensure!(
            expected == given,
            InvalidArgument,
            "the arrays are {given}, but the solver has precision={expected}; set the option precision={given} first"
        );
        Ok(())
    }

    fn engine<'a>(
        slot: &'a mut Option<Engine>,
        problem: &Problem,
        options: &Options,
    ) -> Result<&'a mut Engine, Error> {
        Ok(match slot {
            Some(engine) => engine,
            None => slot.insert(Engine::new(problem, options)?),
        })
    }

    fn run<T: Real>(&mut self, f: Option<&[T]>, u: &mut [T]) -> Result<(), Error> {
        let _mode = QuietMode::enter();
        self.check_precision::<T>()?;
        let problem = &self.problem;
        ensure!(
            f.is_some() || problem.layout(Field::Rhs) == problem.layout(Field::Solution),
            InvalidArgument,
            "f and u are one array, but have different ghost layers; give both the same, or use two arrays"
        );
        problem.check_shape(Field::Solution, &[u.len()])?;
        if let Some(f) = f {
            problem.check_shape(Field::Rhs, &[f.len()])?;
        }
        let engine = Self::engine(&mut self.engine, problem, &self.options)?;
        self.last = None;
        let outcome = engine.solve(problem, T::arrays(f, u), self.options.get("nullspace") == "pin")?;
        if self.options.get("report") == "on" {
            stats::report(engine, &outcome);
        }
        self.last = Some(outcome);
        Ok(())
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Solver")
            .field("n", &&self.problem.points()[..self.problem.dims])
            .field("set_up", &self.engine.is_some())
            .finish_non_exhaustive()
    }
}

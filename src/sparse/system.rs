//! A matrix on its back end, and one iterative solve from the caller's arrays and back.

use std::time::Instant;

use super::{Outcome, Splitting, Survey, blocks, exponent, fill, ilu};
use crate::backend::memory::Budget;
use crate::backend::sparse::{
    Figures, LARGEST_BLOCK, Operand, SparseBackend, Structure, Sweeps, Update, Values, Vector, Vectors,
};
use crate::error::{Result, ensure};
use crate::iterative::{Goal, Iteration, Method, Operator, Progress, RHS, Start, X};
use crate::pencil::{Halo, Ranks};
use crate::problem::Matrix;
use crate::room;

/// How to iterate, with `auto` resolved.
#[derive(Clone, Copy, Debug)]
pub struct Design {
    pub method: Method,
    /// What takes over if the matrix turns out not to be definite.
    pub fallback: Option<Method>,
    pub splitting: Splitting,
    pub fill: u32,
    pub block_size: usize,
    /// Whether the back end has kernels for blocks. Otherwise it gets their entries one by one.
    pub takes_blocks: bool,
    pub value_bytes: usize,
    pub message_limit: usize,
}

impl Design {
    fn vectors(&self) -> usize {
        self.method.vectors().max(self.fallback.map_or(0, Method::vectors))
    }
}

/// What one solve is asked.
#[derive(Clone, Copy)]
pub struct Attempt {
    pub goal: Goal,
    /// Whether u holds a guess.
    pub is_given: bool,
    /// Whether no other method follows a failure. If one does, it needs the arrays as they are.
    pub is_last: bool,
}

pub struct System {
    structure: Structure,
    backend: Box<dyn SparseBackend>,
    halo: Halo,
    iteration: Iteration,
    vectors: usize,
    /// The rows of all ranks.
    order: usize,
    /// The back end holds A times this sign and this power of two.
    gain: (f64, i32),
    /// As the [`Survey`] has them.
    has_penalties: bool,
    weights: Vec<f64>,
    /// Whether a failure may have left values that are not finite, which the zeros of the padding would spread.
    is_dirty: bool,
}

impl System {
    /// The analysis of the pattern. It has no values until [`Self::refresh`]. Collective.
    pub fn new(
        matrix: &Matrix,
        design: &Design,
        ranks: &Ranks,
        budget: &mut Budget,
        backend: impl FnOnce(&Structure, usize, &mut Budget) -> Result<Box<dyn SparseBackend>>,
    ) -> Result<Self> {
        let Design { block_size: group, splitting: Splitting { sweeps, eliminates, .. }, .. } = *design;
        let block = if design.takes_blocks && group <= LARGEST_BLOCK { group } else { 1 };
        let (mut border, imports) = ranks.agree(blocks::border(matrix))?;
        let halo;
        (halo, border.exports) =
            Halo::new(ranks, &matrix.bounds, &imports, design.value_bytes, design.message_limit)?;
        let build = || {
            let pattern = blocks::pattern(matrix, group, block)?;
            let filled =
                (eliminates && design.fill > 0).then(|| fill::filled(&pattern, design.fill)).transpose()?;
            budget.count(pattern.bytes() + filled.as_ref().map_or(0, |filled| filled.bytes()))?;
            let structure = Structure { block, matrix: pattern, filled, sweeps, border };
            Ok(Self {
                backend: backend(&structure, design.vectors(), budget)?,
                structure,
                halo,
                iteration: Iteration::new(design.method, design.fallback)?,
                vectors: design.vectors(),
                order: matrix.order(),
                gain: (1.0, 0),
                has_penalties: false,
                weights: Vec::new(),
                is_dirty: false,
            })
        };
        ranks.agree(build())
    }

    /// Whether the analysis serves a design that new values have led to.
    pub fn serves(&self, design: &Design) -> bool {
        design.vectors() <= self.vectors && design.splitting.sweeps == self.structure.sweeps
    }

    /// Takes the matrix's values, and makes the preconditioner.
    pub fn refresh(&mut self, matrix: &Matrix, design: &Design, survey: &Survey) -> Result<()> {
        self.iteration = Iteration::new(design.method, design.fallback)?;
        (self.has_penalties, self.weights) =
            (survey.has_penalties, room::collect(survey.weights.iter().copied())?);
        let weights = &self.weights;
        let weighted = (!weights.is_empty())
            .then(|| matrix.mapped(|row, entry| Some(weights[row] * matrix.values[entry])))
            .transpose()?;
        let matrix = weighted.as_ref().unwrap_or(matrix);
        let sign = survey.sign.filter(|_| design.method.is_for_definite());
        let factors = ilu::factorise(matrix, &self.structure, design.splitting, sign, &mut *self.backend)?;
        let (values, border) = blocks::values(matrix, &self.structure)?;
        self.gain = (sign.unwrap_or(1.0), survey.exponent);
        let gain = self.gain.0 * 2_f64.powi(self.gain.1);
        self.backend.fill(
            &self.structure,
            &Values { matrix: &values, factors: &factors, border: &border, weights, gain },
        );
        Ok(())
    }

    pub fn method(&self) -> Method {
        self.iteration.method
    }

    pub fn figures(&self) -> Figures {
        self.backend.figures()
    }

    /// The entries of L, D and U.
    pub fn factor_entries(&self) -> usize {
        let (pattern, area) = (self.structure.factors(), self.structure.block.pow(2));
        area * match self.structure.sweeps {
            Sweeps::None => 0,
            Sweeps::Diagonal => pattern.rows(),
            Sweeps::Lower | Sweeps::Both => pattern.columns.len(),
        }
    }

    /// Multiplies by a sign and a power of two, in two steps, since that may not fit in the precision.
    fn rescale(&mut self, v: Vector, sign: f64, exponent: i32) {
        let [first, second] = [exponent / 2, exponent - exponent / 2].map(|half| 2_f64.powi(half));
        self.backend.update(&[Update(v, &[(sign * first, v)]), Update(v, &[(second, v)])], None);
    }

    fn magnitude(&mut self, v: Vector, ranks: &Ranks) -> Result<f64> {
        let mut sum = [self.backend.magnitude(v)];
        ranks.sum(&mut sum).map(|()| sum[0])
    }

    /// Solves for u. Without f it does so in place. Collective.
    ///
    /// The outcome is also that of an iteration that has not converged. Both sides are scaled to
    /// about 1, so that their squares neither overflow nor vanish.
    pub fn solve(
        &mut self,
        (f, u): (Option<Operand<&[u8]>>, Operand<&mut [u8]>),
        Attempt { goal, is_given, is_last }: Attempt,
        ranks: &Ranks,
        outcome: &mut Option<Outcome>,
    ) -> Result<()> {
        let start = Instant::now();
        if std::mem::replace(&mut self.is_dirty, true) {
            (0..self.vectors).for_each(|v| _ = self.backend.update(&[Update(Vector(v), &[])], None));
        }
        self.backend.load(f.unwrap_or(u.borrow()), RHS, &self.weights);
        let size = self.magnitude(RHS, ranks)?;
        ensure!(size.is_finite(), NotFinite, "f holds a NaN or an infinity, or values whose sum overflows");
        let scale = if size == 0.0 { 0 } else { exponent(self.order as f64) - exponent(size) };
        self.rescale(RHS, 1.0, scale);
        let (sign, gain) = self.gain;
        if is_given {
            self.backend.load(u.borrow(), X, &[]);
            self.rescale(X, sign, scale - gain);
            ensure!(
                self.magnitude(X, ranks)?.is_finite(),
                NotFinite,
                "the initial guess in u holds a NaN or an infinity, or is far too large; fill u, or set initial_guess=zero"
            );
        }

        let scaled = |value: f64, power: i32| value * 2_f64.powi(power / 2) * 2_f64.powi(power - power / 2);
        let mut progress = Progress::new(Goal { atol: scaled(goal.atol, scale), ..goal });
        let Self { backend, halo, iteration, structure, .. } = self;
        halo.traffic = Default::default();
        let is_identity = structure.sweeps == Sweeps::None;
        let mut run = Run { backend: &mut **backend, halo, ranks, is_identity, outcome: Outcome::default() };
        let verdict =
            iteration.solve(&mut run, Start { is_given, relaxes: self.has_penalties }, &mut progress);
        let tally = Outcome { traffic: run.halo.traffic, ..run.outcome };

        self.rescale(X, sign, gain - scale);
        let size = self.magnitude(X, ranks)?;
        if size.is_finite() && (is_last || verdict.is_ok()) {
            self.backend.unload(X, u);
        }
        *outcome = (size.is_finite() || verdict.is_err()).then(|| Outcome {
            iterations: progress.iterations,
            residual: progress.relative(),
            residual_norm: scaled(progress.norm(), -scale),
            seconds: start.elapsed().as_secs_f64(),
            ..tally
        });
        verdict?;
        // Values below the normal range become 0, which must be no more than rounding to the others.
        let least = if goal.epsilon > f64::EPSILON { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
        ensure!(
            size.is_finite()
                && (size * goal.epsilon >= least * self.order as f64 || progress.iterations == 0),
            NotFinite,
            "u is beyond the range of its precision; rescale f or the matrix"
        );
        self.is_dirty = false;
        Ok(())
    }
}

/// The system during one solve.
struct Run<'a> {
    backend: &'a mut dyn SparseBackend,
    halo: &'a mut Halo,
    ranks: &'a Ranks,
    /// Whether there is no preconditioner.
    is_identity: bool,
    outcome: Outcome,
}

impl Run<'_> {
    fn apply(&mut self, r: Vector, z: Vector, is_symmetric: bool) -> f64 {
        let start = Instant::now();
        let product = self.backend.precondition(r, z, is_symmetric);
        self.outcome.preconditioner_seconds += start.elapsed().as_secs_f64();
        product
    }
}

impl Operator for Run<'_> {
    fn vectors(&mut self) -> &mut dyn Vectors {
        self.backend
    }

    fn multiply(&mut self, x: Vector, y: Vector, w: Option<Vector>) -> Result<[f64; 2]> {
        let start = Instant::now();
        let sums = self.backend.multiply(x, y, w, self.halo);
        self.outcome.products += 1;
        self.outcome.product_seconds += start.elapsed().as_secs_f64();
        sums
    }

    fn precondition(&mut self, r: Vector, z: Vector) -> Vector {
        if self.is_identity {
            return r;
        }
        self.apply(r, z, false);
        z
    }

    fn precondition_symmetric(&mut self, r: Vector, z: Vector, square: f64) -> (Vector, f64) {
        if self.is_identity { (r, square) } else { (z, self.apply(r, z, true)) }
    }

    fn sum(&mut self, values: &mut [f64]) -> Result<()> {
        self.ranks.sum(values)
    }
}

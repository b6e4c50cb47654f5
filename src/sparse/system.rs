//! A matrix on its back end, and one iterative solve from the caller's arrays and back.

use std::time::Instant;

use super::{Outcome, Splitting, Survey, blocks, fill, ilu};
use crate::backend::memory::Budget;
use crate::backend::sparse::{
    Figures, LARGEST_BLOCK, Operand, SparseBackend, Structure, Sweeps, Values, Vector, Vectors,
};
use crate::error::{Result, ensure};
use crate::iterative::{
    Attempt, History, Iteration, Method, Operator, Progress, RHS, Start, X, is_above_underflow,
};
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
    /// Whether a failure may have left values that are not finite.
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

    /// Replaces values by M⁻¹ times them.
    pub fn precondition(&mut self, values: &mut [f64]) {
        self.backend.load(Operand::Host(bytemuck::cast_slice(values)), RHS, &self.weights);
        self.backend.precondition(RHS, X, false);
        self.backend.unload(X, Operand::Host(bytemuck::cast_slice_mut(values)));
        let gain = self.gain.0 * 2_f64.powi(self.gain.1);
        values.iter_mut().for_each(|value| *value *= gain);
    }

    /// Solves for u. Without f it does so in place. Collective.
    ///
    /// The outcome is also that of an iteration that has not converged.
    pub fn solve(
        &mut self,
        (f, u): (Option<Operand<&[u8]>>, Operand<&mut [u8]>),
        Attempt { goal, is_given, is_last }: Attempt,
        ranks: &Ranks,
        (outcome, history): (&mut Option<Outcome>, &mut History),
    ) -> Result<()> {
        let (start, (sign, gain)) = (Instant::now(), self.gain);
        let Self { backend, halo, iteration, structure, .. } = self;
        halo.traffic = Default::default();
        let is_identity = structure.sweeps == Sweeps::None;
        let mut run = Run { backend: &mut **backend, halo, ranks, is_identity, outcome: Outcome::default() };
        if std::mem::replace(&mut self.is_dirty, true) {
            <dyn Operator>::clear(&mut run, self.vectors);
        }
        run.backend.load(f.unwrap_or(u.borrow()), RHS, &self.weights);
        if is_given {
            run.backend.load(u.borrow(), X, &[]);
        }
        let a: &mut dyn Operator = &mut run;
        let scale = a.normalise(self.order)?;
        if is_given {
            a.adopt_guess(sign, scale - gain)?;
        }

        let mut progress = Progress::new(goal, scale, history);
        let verdict = iteration.solve(
            a,
            Start { is_given, is_wary: false, relaxes: self.has_penalties },
            &mut progress,
        );
        a.rescale(X, sign, gain - scale);
        let size = a.magnitude(X)?;
        if size.is_finite() && (is_last || verdict.is_ok()) {
            run.backend.unload(X, u);
        }
        let (traffic, seconds) = (run.halo.traffic, start.elapsed().as_secs_f64());
        let tally = Outcome { traffic, seconds, ..run.outcome }.after(&progress, scale);
        (*outcome, history.len) =
            ((size.is_finite() || verdict.is_err()).then_some(tally), tally.iterations + 1);
        verdict?;
        ensure!(
            size.is_finite()
                && (is_above_underflow(size / self.order as f64, &goal) || tally.iterations == 0),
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

    fn precondition(&mut self, r: Vector, z: Vector) -> Result<Vector> {
        if self.is_identity {
            return Ok(r);
        }
        self.apply(r, z, false);
        Ok(z)
    }

    fn precondition_symmetric(&mut self, r: Vector, z: Vector, square: Option<f64>) -> Result<(Vector, f64)> {
        if !self.is_identity {
            return Ok((z, self.apply(r, z, true)));
        }
        let mut product = [square.unwrap_or(0.0)];
        if square.is_none() {
            self.backend.dots(r, r, &mut product);
        }
        Ok((r, product[0]))
    }

    fn sum(&mut self, values: &mut [f64]) -> Result<()> {
        self.ranks.sum(values)
    }
}

//! The direct method: transform all axes but the last, solve along the last, transform back.

mod plan;

use std::time::Instant;

use crate::backend::memory::{Budget, Buffer};
use crate::backend::{DirectBackend, Number, Plan, View};
use crate::error::{Result, ensure};
use crate::problem::{Chain, Field, Problem};

/// An upper bound on the plan's tables for one point of an axis that has them.
const PLAN_BYTES_PER_POINT: usize = 32;

/// What one solve found, and its seconds by stage.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub defect: f64,
    pub forward: f64,
    pub tridiagonal: f64,
    pub backward: f64,
}

/// A direct solver, set up for the grid of one problem.
pub struct Direct<T> {
    /// `None` when every point is a Dirichlet node.
    interior: Option<Interior<T>>,
}

/// The solver for the points that are not Dirichlet nodes.
struct Interior<T> {
    backend: Box<dyn DirectBackend<T>>,
    chain: Chain,
    spacing: f64,
    /// The λ that the back end is prepared for.
    shift: Option<f64>,
    /// The line of mode (0, 0).
    lowest: Buffer<f64>,
}

impl<T: Number> Direct<T> {
    pub fn new(
        problem: &Problem,
        budget: &mut Budget,
        backend: impl FnOnce(&Plan, &mut Budget) -> Result<Box<dyn DirectBackend<T>>>,
    ) -> Result<Self> {
        if problem.axes.iter().any(|axis| axis.unknowns().is_empty()) {
            return Ok(Self { interior: None });
        }
        for (index, axis) in problem.axes.iter().enumerate() {
            if index + 1 < problem.dims || axis.is_stretched() {
                budget.reserve(axis.points, PLAN_BYTES_PER_POINT)?;
            }
        }
        let plan = plan::plan(problem);
        let mut interior = Interior {
            lowest: budget.buffer(plan.chain.len())?,
            backend: backend(&plan, budget)?,
            chain: plan.chain,
            spacing: plan.spacing,
            shift: None,
        };
        interior.follow_shift(problem)?;
        Ok(Self { interior: Some(interior) })
    }

    /// How many times a solve goes through the field.
    pub fn passes(&self) -> usize {
        self.interior.as_ref().map_or(1, |interior| interior.backend.passes())
    }

    /// Solves for `f`, or in place without one. With `pin`, a singular u is 0 at the first point.
    pub fn solve(&mut self, problem: &Problem, f: Option<&[T]>, u: &mut [T], pin: bool) -> Result<Outcome> {
        let outcome = match &mut self.interior {
            Some(interior) => interior.solve(problem, f, u)?,
            None => Outcome::default(),
        };
        write_dirichlet_nodes(problem, u)?;
        if pin && problem.is_singular() {
            let grid = problem.layout(Field::Solution);
            let first = u[grid.offset];
            let finite = grid.indices().fold(true, |finite, index| {
                u[index] = u[index] - first;
                finite & u[index].is_finite()
            });
            ensure_no_overflow::<T>(finite)?;
        }
        Ok(outcome)
    }
}

impl<T: Number> Interior<T> {
    fn follow_shift(&mut self, problem: &Problem) -> Result<()> {
        if self.shift != Some(problem.shift) {
            // Modes are divided by λh², and would underflow without a word.
            let (scaled, limit) =
                (problem.shift * self.spacing * self.spacing, T::max_value().widen().sqrt());
            ensure!(
                scaled <= limit,
                InvalidArgument,
                "the shift times the squared spacing is {scaled:.1e}, and {} allows {limit:.1e}; at that size u is -f / shift",
                T::NAME
            );
            self.backend.set_shift(scaled);
            self.shift = Some(problem.shift);
        }
        Ok(())
    }

    fn solve(&mut self, problem: &Problem, f: Option<&[T]>, u: &mut [T]) -> Result<Outcome> {
        self.follow_shift(problem)?;
        let Self { backend, chain, lowest, .. } = self;
        let unknowns = |field| plan::unknowns(problem, problem.layout(field));
        let f = f.map(|data| View { data, layout: unknowns(Field::Rhs) });
        let layout = unknowns(Field::Solution);
        let mut outcome = Outcome::default();
        let mut start = Instant::now();
        let mut lap = || std::mem::replace(&mut start, Instant::now()).elapsed().as_secs_f64();

        backend.forward(f, View { data: u, layout }, &plan::sources(problem), lowest);
        ensure!(
            lowest.iter().all(|value| value.is_finite()),
            NotFinite,
            "f holds a NaN or an infinity, or overflows {} with the boundary data; u is now undefined",
            T::NAME
        );
        outcome.forward = lap();

        backend.solve_modes(View { data: u, layout });
        if problem.is_singular() {
            // With its mean removed f sends no net flux to ground, so grounding a row changes
            // nothing but the free constant.
            outcome.defect = remove_mean(chain, lowest) / backend.mean_gain();
            backend.solve_lowest(lowest, 1.0);
            remove_mean(chain, lowest);
        } else {
            backend.solve_lowest(lowest, 0.0);
        }
        outcome.tridiagonal = lap();

        ensure_no_overflow::<T>(backend.backward(View { data: u, layout }, lowest))?;
        outcome.backward = lap();
        Ok(outcome)
    }
}

fn ensure_no_overflow<T: Number>(finite: bool) -> Result<()> {
    ensure!(finite, NotFinite, "the solution overflows {}; rescale f, the lengths or the shift", T::NAME);
    Ok(())
}

/// Subtracts the width-weighted mean from a line and returns it.
fn remove_mean(chain: &Chain, line: &mut [f64]) -> f64 {
    let length: f64 = (0..line.len()).map(|k| chain.row(k).width).sum();
    let mut removed = 0.0;
    // The second round takes away the first one's rounding, which a large mean makes large.
    for _ in 0..2 {
        let sum: f64 = line.iter().enumerate().map(|(k, value)| chain.row(k).width * value).sum();
        let mean = sum / length;
        line.iter_mut().for_each(|value| *value -= mean);
        removed += mean;
    }
    removed
}

/// Gives Dirichlet nodes their values, face by face, so that the later axis wins an edge.
fn write_dirichlet_nodes<T: Number>(problem: &Problem, u: &mut [T]) -> Result<()> {
    for face in 0..2 * problem.dims {
        let (axis, side) = (face / 2, face % 2);
        if !problem.axes[axis].has_dirichlet_node(side) {
            continue;
        }
        let (mut start, mut size) = ([0; 3], problem.points());
        (start[axis], size[axis]) = (side * (size[axis] - 1), 1);
        let nodes = problem.layout(Field::Solution).window(start, size).indices();
        let Some((values, _)) = problem.boundary(face) else {
            nodes.for_each(|index| u[index] = T::zero());
            continue;
        };
        let mut finite = true;
        nodes.enumerate().for_each(|(point, index)| {
            u[index] = T::narrow(values[point.min(values.len() - 1)]);
            finite &= u[index].is_finite();
        });
        ensure!(finite, NotFinite, "the boundary data of face {face} overflows {}", T::NAME);
    }
    Ok(())
}

//! The direct method: transform all axes but the last, solve along the last, transform back.

mod distributed;
mod plan;

use std::time::Instant;

pub use self::distributed::{Circuit, Distributed, Map, Wishes};
pub use self::plan::own_split;

use crate::backend::memory::{Budget, Buffer};
use crate::backend::{DirectBackend, Number, Plan, Traffic, View};
use crate::error::{Result, ensure};
use crate::pencil::Ranks;
use crate::problem::{Block, Chain, Field, Problem};

/// An upper bound on the plan's tables for one point of an axis that has them.
const PLAN_BYTES_PER_POINT: usize = 32;

/// What one stage of a solve took on this rank.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lap {
    pub seconds: f64,
    pub traffic: Traffic,
}

/// What one solve found.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub defect: f64,
    /// Forward, tridiagonal and backward.
    pub laps: [Lap; 3],
}

/// What went wrong on this rank. A solve goes on to its end, where the ranks compare.
#[derive(Default)]
struct Faults {
    input: bool,
    overflow: bool,
    /// A face whose Dirichlet nodes overflow.
    face: Option<usize>,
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
    /// The line of mode (0, 0), on the rank that solves it.
    lowest: Buffer<f64>,
}

impl<T: Number> Direct<T> {
    pub fn new(
        problem: &Problem,
        budget: &mut Budget,
        backend: impl FnOnce(&Plan, &mut Budget) -> Result<Box<dyn DirectBackend<T>>>,
    ) -> Result<Self> {
        if problem.unknowns().is_empty() {
            return Ok(Self { interior: None });
        }
        for (index, axis) in problem.axes.iter().enumerate() {
            if index + 1 < problem.dims || axis.is_stretched() {
                budget.reserve(axis.points, PLAN_BYTES_PER_POINT)?;
            }
        }
        let plan = plan::plan(problem);
        let backend = backend(&plan, budget)?;
        let mut interior = Interior {
            lowest: budget.buffer(if backend.has_lowest() { plan.chain.len() } else { 0 })?,
            backend,
            chain: plan.chain,
            spacing: plan.spacing,
            shift: None,
        };
        if !budget.is_dry() {
            interior.follow_shift(problem)?;
        }
        Ok(Self { interior: Some(interior) })
    }

    /// How many times a solve goes through the field.
    pub fn passes(&self) -> usize {
        self.interior.as_ref().map_or(1, |interior| interior.backend.passes())
    }

    /// Solves for `f`, or in place without one. With `pin`, a singular u is 0 at the first point.
    pub fn solve(
        &mut self,
        problem: &Problem,
        ranks: &Ranks,
        f: Option<&[T]>,
        u: &mut [T],
        pin: bool,
    ) -> Result<Outcome> {
        let mut faults = Faults::default();
        let mut outcome = match &mut self.interior {
            Some(interior) => interior.solve(problem, f, u, &mut faults)?,
            None => Outcome::default(),
        };
        let start = Instant::now();
        faults.face = write_dirichlet_nodes(problem, u);

        // Only one rank knows the defect, and one the first point. The others offer no bits.
        let block = problem.layout(Field::Solution);
        let pins = pin && problem.is_singular();
        let first = if pins && problem.block.start == [0; 3] && !problem.block.is_empty() {
            u[block.offset].widen()
        } else {
            0.0
        };
        let face = faults.face.map_or(0, |face| !(face as u64));
        let mut words =
            [faults.input.into(), faults.overflow.into(), face, outcome.defect.to_bits(), first.to_bits()];
        ranks.max(&mut words)?;
        let [input, overflow, face, defect, first] = words;
        ensure!(
            input == 0,
            NotFinite,
            "f holds a NaN or an infinity, or overflows {} with the boundary data; u is now undefined",
            T::NAME
        );
        ensure_no_overflow::<T>(overflow == 0)?;
        ensure!(face == 0, NotFinite, "the boundary data of face {} overflows {}", !face, T::NAME);
        outcome.defect = f64::from_bits(defect);

        if pins {
            let first = T::narrow(f64::from_bits(first));
            let finite = block.indices().fold(true, |finite, index| {
                u[index] = u[index] - first;
                finite & u[index].is_finite()
            });
            let mut overflow = [u64::from(!finite)];
            ranks.max(&mut overflow)?;
            ensure_no_overflow::<T>(overflow == [0])?;
        }
        outcome.laps[2].seconds += start.elapsed().as_secs_f64();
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

    fn solve(
        &mut self,
        problem: &Problem,
        f: Option<&[T]>,
        u: &mut [T],
        faults: &mut Faults,
    ) -> Result<Outcome> {
        self.follow_shift(problem)?;
        let Self { backend, chain, lowest, .. } = self;
        let unknowns = |field| plan::unknowns(problem, problem.layout(field));
        let f = f.map(|data| View { data, layout: unknowns(Field::Rhs) });
        let layout = unknowns(Field::Solution);
        let mut outcome = Outcome::default();
        let mut start = Instant::now();
        let mut lap = |backend: &mut Box<dyn DirectBackend<T>>| Lap {
            seconds: std::mem::replace(&mut start, Instant::now()).elapsed().as_secs_f64(),
            traffic: backend.take_traffic(),
        };

        backend.forward(f, View { data: u, layout }, &plan::sources(problem), lowest)?;
        faults.input = !lowest.iter().all(|value| value.is_finite());
        outcome.laps[0] = lap(backend);

        if backend.has_lowest() && problem.is_singular() {
            // With its mean removed f sends no net flux to ground, so grounding a row changes
            // nothing but the free constant.
            outcome.defect = remove_mean(chain, lowest) / backend.mean_gain();
            backend.solve_lowest(lowest, 1.0);
            remove_mean(chain, lowest);
        } else if backend.has_lowest() {
            backend.solve_lowest(lowest, 0.0);
        }
        backend.return_lowest(lowest)?;
        backend.solve_modes(View { data: u, layout })?;
        outcome.laps[1] = lap(backend);

        faults.overflow = !backend.backward(View { data: u, layout }, lowest)?;
        outcome.laps[2] = lap(backend);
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
///
/// Returns the first face whose values overflow.
fn write_dirichlet_nodes<T: Number>(problem: &Problem, u: &mut [T]) -> Option<usize> {
    for face in 0..2 * problem.dims {
        let (axis, side) = (face / 2, face % 2);
        if !problem.axes[axis].has_dirichlet_node(side) || !problem.touches(face) {
            continue;
        }
        let size = problem.block.size;
        let layer = side * (size[axis] - 1);
        let nodes =
            problem.layout(Field::Solution).window(Block::whole(size).with(axis, layer..layer + 1)).indices();
        let Some((values, _)) = problem.boundary(face) else {
            nodes.for_each(|index| u[index] = T::zero());
            continue;
        };
        let mut finite = true;
        nodes.enumerate().for_each(|(point, index)| {
            u[index] = T::narrow(values[point.min(values.len() - 1)]);
            finite &= u[index].is_finite();
        });
        if !finite {
            return Some(face);
        }
    }
    None
}

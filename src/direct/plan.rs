//! From a problem to the plain data that a back end works on.

use std::f64::consts::PI;

use crate::backend::{Plan, Source, Sources};
use crate::problem::{Axis, Chain, Condition, Layout, Problem, boundary_weight};

/// The problem's axes in a back end's order: its last axis is last, and unit axes fill the gap.
fn axis_order(problem: &Problem) -> [usize; 3] {
    match problem.dims {
        1 => [1, 2, 0],
        2 => [0, 2, 1],
        _ => [0, 1, 2],
    }
}

/// The unknowns within `grid`, which has an entry for every point, as a back end sees them.
pub fn unknowns(problem: &Problem, grid: Layout) -> Layout {
    problem.unknowns(grid).permuted(axis_order(problem))
}

pub fn plan(problem: &Problem) -> Plan {
    let [x, y, last] = axis_order(problem).map(|axis| &problem.axes[axis]);
    let spacing = last.spacing();
    Plan {
        transformed: [x.clone(), y.clone()],
        eigenvalues: [x, y].map(|axis| eigenvalues(axis, spacing)),
        chain: Chain::new(last),
        spacing,
    }
}

/// The eigenvalues of −unit² d²/dx² on a uniform axis, ascending.
///
/// A mode that turns by θ a point has 4 sin²(θ/2) / h². The equal 2 − 2 cos θ loses the low modes.
fn eigenvalues(axis: &Axis, unit: f64) -> Vec<f64> {
    let walls = axis.ends.iter().filter(|&&end| end == Condition::Dirichlet).count();
    (0..axis.unknowns().len())
        .map(|mode| {
            // Each Dirichlet end adds a quarter wave. Periodic modes come as cosine and sine.
            let quarter_waves = if axis.is_periodic() { 4 * mode.div_ceil(2) } else { 2 * mode + walls };
            let half_angle = PI * quarter_waves as f64 / (4 * axis.intervals()) as f64;
            (2.0 * half_angle.sin() * unit / axis.spacing()).powi(2)
        })
        .collect()
}

/// The problem's boundary data, borrowed, so that a change to it needs no rebuild.
pub fn sources(problem: &Problem) -> Sources<'_> {
    Sources(axis_order(problem).map(|index| {
        let axis = &problem.axes[index];
        [0, 1].map(|side| {
            let (values, layout) = problem.boundary(2 * index + side)?;
            Some(Source {
                layer: [0, axis.unknowns().len() - 1][side],
                weight: boundary_weight(axis, side),
                values,
                layout: unknowns(problem, layout),
            })
        })
    }))
}

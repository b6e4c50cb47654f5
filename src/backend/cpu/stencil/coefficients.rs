//! The links and the masses of the levels, on one tile.

use crate::backend::Number;
use crate::backend::cpu::grid::Grid;
use crate::backend::stencil::{Line, Merge};
use crate::problem::Block;

/// From β: the links along an axis, or without one the masses.
///
/// # Safety
/// Both grids have the tile, β has ghost layers, and no other thread uses the tile of `to`.
pub unsafe fn conduct<T: Number>(
    lines: &[Line; 3],
    axis: Option<usize>,
    beta: Grid<T>,
    to: Grid<f32>,
    tile: Block,
) {
    let step = axis.map_or(0, |axis| [1, beta.row_stride(), beta.plane_stride()][axis]);
    let width = |along: usize, index: usize| {
        if axis == Some(along) { lines[along].gain } else { lines[along].widths[index] }
    };
    let link = |below: T, own: T, before: f64, after: f64| {
        let (below, own) = (below.widen(), own.widen());
        below * own / (before * own + after * below + f64::MIN_POSITIVE)
    };
    let (x, first) = (&lines[0], tile.start[0]);
    for [j, k] in tile.rows() {
        let (area, own) = (width(1, j) * width(2, k), beta.row(tile, [j, k]));
        // SAFETY: the caller's terms.
        let (below, own, to) = unsafe {
            (
                std::slice::from_raw_parts(own.cast::<T>().sub(step), own.len()),
                &*own,
                &mut *to.row(tile, [j, k]),
            )
        };
        let cells = to.iter_mut().zip(below.iter().zip(own));
        match axis {
            None => cells.zip(&x.widths[first..]).for_each(|((to, (_, &own)), width)| {
                *to = if own > T::zero() { (area * width) as f32 } else { 0.0 };
            }),
            Some(0) => cells.zip(x.before[first..].iter().zip(&x.after[first..])).for_each(
                |((to, (&below, &own)), (&before, &after))| {
                    *to = (area * x.gain * link(below, own, before, after)) as f32
                },
            ),
            Some(axis) => {
                let [before, after] =
                    [&lines[axis].before, &lines[axis].after].map(|table| table[[j, k][axis - 1]]);
                cells.zip(&x.widths[first..]).for_each(|((to, (&below, &own)), width)| {
                    *to = (area * width * link(below, own, before, after)) as f32;
                });
            }
        }
    }
}

/// The same on a tile of the next level, as sums over the children.
///
/// # Safety
/// `to` has the tile, `from` has its children, and no other thread uses the tile.
pub unsafe fn coarsen(merges: &[Merge; 3], axis: Option<usize>, from: Grid<f32>, to: Grid<f32>, tile: Block) {
    let children = |along: usize, index: usize| {
        let firsts = &merges[along].firsts;
        let end = if axis == Some(along) { firsts[index] + 1 } else { firsts[index + 1] };
        firsts[index] as usize..end as usize
    };
    let factor =
        |along: usize, index: usize| if axis == Some(along) { merges[along].factors[index] } else { 1.0 };
    for [j, k] in tile.rows() {
        // SAFETY: the caller's terms.
        let (to, across) = (unsafe { &mut *to.row(tile, [j, k]) }, factor(1, j) * factor(2, k));
        to.fill(0.0);
        let family = Block::whole(from.size).with(1, children(1, j)).with(2, children(2, k));
        for row in family.rows() {
            // SAFETY: as above.
            let row = unsafe { &*from.row(family, row) };
            for (to, i) in to.iter_mut().zip(tile.range(0)) {
                let own = children(0, i);
                *to += across
                    * factor(0, i)
                    * (row[own.start] + if own.len() > 1 { row[own.start + 1] } else { 0.0 });
            }
        }
    }
}

//! The links and the masses of the levels, on one tile.

use super::families::Families;
use super::product::Tables;
use super::split::Split;
use crate::backend::cpu::grid::Grid;
use crate::backend::cpu::simd::{Element, Isa, Lanes, Simd, inlined, on_lanes};
use crate::backend::stencil::Merge;
use crate::problem::Block;

/// From β: the links along an axis, or without one the masses.
///
/// # Safety
/// Both arrays have the tile, β has ghost layers, and no other thread uses the tile of `to`.
#[inline(always)]
pub unsafe fn conduct<T: Element, S: Simd>(
    lanes: Lanes<T, S>,
    (tables, axis): (&[Tables<T>; 3], Option<usize>),
    (beta, to): (Grid<T>, Split),
    tile: Block,
) {
    let (step, first) =
        (axis.map_or(0, |axis| [1, beta.row_stride(), beta.plane_stride()][axis]), tile.start[0]);
    let width = |along: usize, index: usize| {
        if axis == Some(along) { tables[along].gain } else { tables[along].widths[index] }
    };
    let [x, ..] = tables;
    for [j, k] in tile.rows() {
        let (area, own) = (lanes.splat(width(1, j) * width(2, k)), beta.at(first, j, k));
        // SAFETY: the caller's terms.
        let values = inlined(
            #[inline(always)]
            |i: usize, count: usize| unsafe {
                let along = inlined(
                    #[inline(always)]
                    |table: &[T]| lanes.load(table.as_ptr().wrapping_add(first + i), count),
                );
                let (below, own) = (
                    lanes.load(own.wrapping_add(i).wrapping_sub(step), count),
                    lanes.load(own.wrapping_add(i), count),
                );
                let [width, before, after] = match axis {
                    None => return area * along(&x.widths) * own.is_positive(),
                    Some(0) => [lanes.splat(x.gain), along(&x.before), along(&x.after)],
                    Some(axis) => {
                        let (Tables { before, after, .. }, face) = (&tables[axis], [j, k][axis - 1]);
                        [along(&x.widths), lanes.splat(before[face]), lanes.splat(after[face])]
                    }
                };
                own / before.mul_add(own, after.mul_add(below, lanes.splat(T::min_positive_value())))
                    * below
                    * (area * width)
            },
        );
        // SAFETY: the caller's terms.
        unsafe {
            to.row(tile, [j, k]).write::<false, S>(
                lanes.singles(),
                #[inline(always)]
                |i, count| {
                    lanes.narrowed(
                        count,
                        #[inline(always)]
                        |more, count| values(i + more, count),
                    )
                },
            );
        }
    }
}

/// The same on a tile of the next level, as sums over the children.
///
/// # Safety
/// `to` has the tile in whole rows, `from` has its children, and no other thread uses the tile.
pub unsafe fn coarsen(
    isa: Isa,
    (merges, families): (&[Merge; 3], &Families),
    axis: Option<usize>,
    [from, to]: [Split; 2],
    tile: Block,
) {
    let children = |along: usize, index: usize| {
        let firsts = &merges[along].firsts;
        let end = if axis == Some(along) { firsts[index] + 1 } else { firsts[index + 1] };
        firsts[index] as usize..end as usize
    };
    let factor =
        |along: usize, index: usize| if axis == Some(along) { merges[along].factors[index] } else { 1.0 };
    for [j, k] in tile.rows() {
        let (coarse, gain) = (to.row(tile, [j, k]), factor(1, j) * factor(2, k));
        let family = Block::whole(from.layout.size).with(1, children(1, j)).with(2, children(2, k));
        // SAFETY: the caller's terms.
        unsafe {
            coarse.fill(0.0);
            if axis != Some(0) {
                on_lanes!(isa, |lanes| for row in family.rows() {
                    families.restrict(lanes, (from.row(family, row), 0), coarse, gain);
                });
                continue;
            }
            for [fine_j, fine_k] in family.rows() {
                let [fine, coarse] = [from.layout.index([0, fine_j, fine_k]), to.layout.index([0, j, k])];
                for (i, (&first, factor)) in merges[0].firsts.iter().zip(&merges[0].factors).enumerate() {
                    *to.at(coarse + i) += factor * *from.at(fine + first as usize);
                }
            }
        }
    }
}

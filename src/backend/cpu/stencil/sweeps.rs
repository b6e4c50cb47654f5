//! Red-black sweeps and the transfers between levels, on one tile.
//!
//! Both colours lie in one array. A sweep works every lane out, and a table keeps the other colour as it was.

use std::ops::Range;

use crate::backend::cpu::grid::Grid;
use crate::backend::cpu::simd::{Isa, Lanes, Pack, Simd, with_simd};
use crate::backend::stencil::{Colour, Level, SEAM_OMEGA, Stage};
use crate::problem::Block;

/// The residuals of a row that are merged at a time.
const PIECE: usize = 512;

/// Consecutive cells of a row that all merge in pairs, or all stay single.
struct Stretch {
    cells: Range<usize>,
    parent: usize,
    pairs: bool,
}

/// What the sweeps on one level look up.
pub struct Tables {
    /// The largest ω along x: for the even cells, for the odd ones, and for all.
    limits: [Vec<f32>; 3],
    /// It stands for the rows of a part that the level lacks.
    zeros: Vec<f32>,
    stretches: Vec<Stretch>,
    parents: [Vec<u32>; 3],
}

fn limit(level: &Level, axis: usize, cell: usize) -> f32 {
    let is_seam = |side: usize| level.seams[2 * axis + side] && cell == side * (level.cells.size[axis] - 1);
    if is_seam(0) || is_seam(1) { SEAM_OMEGA } else { 2.0 }
}

impl Tables {
    pub fn new(level: &Level) -> Self {
        let limits = |parity: usize| {
            let of = |i: usize| if parity == 2 || i % 2 == parity { limit(level, 0, i) } else { 0.0 };
            (0..level.cells.size[0]).map(of).collect()
        };
        let mut stretches = Vec::<Stretch>::new();
        for (parent, pair) in level.merges.iter().flat_map(|merges| merges[0].firsts.windows(2)).enumerate() {
            let cells = pair[0] as usize..pair[1] as usize;
            match stretches.last_mut() {
                Some(last) if last.pairs == (cells.len() == 2) => last.cells.end = cells.end,
                _ => stretches.push(Stretch { pairs: cells.len() == 2, cells, parent }),
            }
        }
        Self {
            limits: [0, 1, 2].map(limits),
            zeros: vec![0.0; level.cells.size[0]],
            stretches,
            parents: [0, 1, 2]
                .map(|axis| level.merges.as_ref().map_or(Vec::new(), |merges| merges[axis].parents())),
        }
    }

    /// Calls `join` on runs of the `cells` of a row, counted from their first: with their first parent,
    /// and whether they are whole pairs.
    #[inline(always)]
    fn families(&self, cells: Range<usize>, mut join: impl FnMut(Range<usize>, usize, bool)) {
        let first = self.stretches.partition_point(|stretch| stretch.cells.end <= cells.start);
        let (mut stretches, mut at) = (&self.stretches[first..], cells.start);
        while at < cells.end {
            let Stretch { cells: all, parent, pairs } = &stretches[0];
            let (offset, left) = (at - all.start, all.end.min(cells.end) - at);
            let is_paired = *pairs && offset % 2 == 0 && left > 1;
            let len = if is_paired {
                left - left % 2
            } else if *pairs {
                1
            } else {
                left
            };
            join(
                at - cells.start..at - cells.start + len,
                parent + (offset >> usize::from(*pairs)),
                is_paired,
            );
            at += len;
            stretches = &stretches[usize::from(at == all.end)..];
        }
    }

    /// Adds the cells of a row from `first` to their parents.
    #[inline(always)]
    fn restrict(&self, first: usize, fine: &[f32], coarse: &mut [f32]) {
        self.families(
            first..first + fine.len(),
            #[inline(always)]
            |cells, parent, is_paired| {
                if is_paired {
                    for (parent, [a, b]) in coarse[parent..].iter_mut().zip(fine[cells].as_chunks().0) {
                        *parent += a + b;
                    }
                } else {
                    for (parent, child) in coarse[parent..].iter_mut().zip(&fine[cells]) {
                        *parent += child;
                    }
                }
            },
        );
    }

    /// Adds their parents to them.
    #[inline(always)]
    fn prolong(&self, first: usize, fine: &mut [f32], coarse: &[f32]) {
        self.families(
            first..first + fine.len(),
            #[inline(always)]
            |cells, parent, is_paired| {
                if is_paired {
                    for (parent, [a, b]) in coarse[parent..].iter().zip(fine[cells].as_chunks_mut().0) {
                        (*a, *b) = (*a + parent, *b + parent);
                    }
                } else {
                    for (parent, child) in coarse[parent..].iter().zip(&mut fine[cells]) {
                        *child += parent;
                    }
                }
            },
        );
    }
}

/// The arrays of a level, which have ghost layers.
pub struct Operands<'a> {
    pub level: &'a Level,
    pub tables: &'a Tables,
    pub u: Grid<'a, f32>,
    pub rhs: Grid<'a, f32>,
    pub links: [Option<Grid<'a, f32>>; 3],
    pub mass: Option<Grid<'a, f32>>,
    pub shift: f32,
    /// The solution and the right-hand side of the next level.
    pub next: Option<[Grid<'a, f32>; 2]>,
}

/// One row of a tile.
struct Row<S: Simd> {
    u: *mut f32,
    rhs: *const f32,
    /// For each face: the link, and the neighbour.
    faces: [[*const f32; 2]; 6],
    mass: *const f32,
    limits: *const f32,
    omega: Pack<f32, S>,
    shift: Pack<f32, S>,
}

const START: u8 = 0;
const SWEEP: u8 = 1;
const RESIDUAL: u8 = 2;

impl<S: Simd> Row<S> {
    /// The new u, or the residual. Differences keep a large constant in u from drowning it.
    ///
    /// # Safety
    /// The cells and their neighbours exist.
    #[inline(always)]
    unsafe fn result<const MODE: u8>(&self, lanes: Lanes<f32, S>, i: usize, count: usize) -> Pack<f32, S> {
        // SAFETY: the caller's terms.
        unsafe {
            let zero = lanes.splat(0.0);
            let u = if MODE == START { zero } else { lanes.load(self.u.add(i), count) };
            let sink = lanes.load(self.mass.add(i), count) * self.shift;
            let (mut residuals, mut links) = ([lanes.load(self.rhs.add(i), count), zero], [zero; 2]);
            for (face, [link, beside]) in self.faces.into_iter().enumerate() {
                let link = lanes.load(link.add(i), count);
                links[face % 2] = if face < 2 { link } else { links[face % 2] + link };
                if MODE != START {
                    residuals[face % 2] =
                        link.mul_add(lanes.load(beside.add(i), count) - u, residuals[face % 2]);
                }
            }
            let (residual, links) = (sink.neg_mul_add(u, residuals[0]) + residuals[1], links[0] + links[1]);
            if MODE == RESIDUAL {
                return residual;
            }
            let is_linked = (links * lanes.splat(f32::MAX)).min(lanes.splat(1.0));
            let omega = lanes.load(self.limits.add(i), count).min(self.omega) * is_linked;
            u.mul_add(is_linked, residual * omega / (links + sink + lanes.splat(f32::MIN_POSITIVE)))
        }
    }

    /// Writes the results of a range of the cells. Each store waits for the loads of the next
    /// vector, which overlap it and would stall.
    ///
    /// # Safety
    /// As for [`Self::result`], and `to` has room.
    #[inline(always)]
    unsafe fn write<const MODE: u8>(&self, lanes: Lanes<f32, S>, cells: Range<usize>, to: *mut f32) {
        let (width, n) = (Lanes::<f32, S>::WIDTH, cells.len());
        let (whole, mut held) = (n - n % width, lanes.splat(0.0));
        // SAFETY: the caller's terms.
        unsafe {
            for i in (0..whole).step_by(width) {
                let next = self.result::<MODE>(lanes, cells.start + i, width);
                if i > 0 {
                    held.store(to.add(i - width), width);
                }
                held = next;
            }
            if whole < n {
                self.result::<MODE>(lanes, cells.start + whole, n - whole).store(to.add(whole), n - whole);
            }
            if whole > 0 {
                held.store(to.add(whole - width), width);
            }
        }
    }
}

impl Operands<'_> {
    /// Any stage but those that load and unload.
    ///
    /// # Safety
    /// The tile lies within the level, and has whole rows if those wrap. No other thread writes its rows, those beside them or their parents.
    pub unsafe fn run(&self, isa: Isa, stage: Stage, tile: Block) {
        with_simd!(isa, |simd| {
            let lanes = Lanes::new(simd);
            lanes.run(
                #[inline(always)]
                // SAFETY: the caller's terms.
                || unsafe { self.run_on(lanes, stage, tile) },
            );
        });
    }

    #[inline(always)]
    fn row<S: Simd>(&self, lanes: Lanes<f32, S>, [j, k]: [usize; 2], colour: Colour, omega: f32) -> Row<S> {
        let (Self { level, tables, .. }, u) = (self, self.u.at(0, j, k));
        let mut faces = [[tables.zeros.as_ptr(), u.cast_const()]; 6];
        for (axis, links) in self.links.iter().enumerate() {
            if let Some(links) = links {
                let (link, step) = (links.at(0, j, k).cast_const(), level.cells.stride[axis]);
                faces[2 * axis] = [link, u.wrapping_sub(step)];
                faces[2 * axis + 1] = [link.wrapping_add(step), u.wrapping_add(step)];
            }
        }
        let parity = if colour == Colour::Both { 2 } else { (level.parity + j + k + colour as usize) % 2 };
        Row {
            u,
            rhs: self.rhs.at(0, j, k),
            faces,
            mass: if let Some(mass) = &self.mass { mass.at(0, j, k) } else { tables.zeros.as_ptr() },
            limits: tables.limits[parity].as_ptr(),
            omega: lanes.splat(omega.min(limit(level, 1, j)).min(limit(level, 2, k))),
            shift: lanes.splat(self.shift),
        }
    }

    /// The row of one of the next level's arrays that holds a row's parents.
    #[inline(always)]
    fn parents(&self, array: usize, [j, k]: [usize; 2]) -> *mut [f32] {
        let (next, parents) = (&self.next.as_ref().expect("the level merges")[array], &self.tables.parents);
        std::ptr::slice_from_raw_parts_mut(
            next.at(0, parents[1][j] as usize, parents[2][k] as usize),
            next.size[0],
        )
    }

    /// # Safety
    /// As for [`Self::run`].
    #[inline(always)]
    unsafe fn run_on<S: Simd>(&self, lanes: Lanes<f32, S>, stage: Stage, tile: Block) {
        let (cells, mut piece) = (tile.range(0), [const { std::mem::MaybeUninit::<f32>::uninit() }; PIECE]);
        for k in tile.range(2) {
            for j in tile.range(1) {
                let u = self.u.at(cells.start, j, k);
                // SAFETY: the caller's terms. A piece is read as far as it has been written.
                unsafe {
                    match stage {
                        Stage::Start(colour, omega) => {
                            self.row(lanes, [j, k], colour, omega).write::<START>(lanes, cells.clone(), u);
                        }
                        Stage::Sweep(colour, omega) => {
                            self.row(lanes, [j, k], colour, omega).write::<SWEEP>(lanes, cells.clone(), u);
                        }
                        Stage::Restrict => {
                            let (row, piece) =
                                (self.row(lanes, [j, k], Colour::Both, 0.0), piece.as_mut_ptr().cast());
                            for first in cells.clone().step_by(PIECE) {
                                let len = PIECE.min(cells.end - first);
                                row.write::<RESIDUAL>(lanes, first..first + len, piece);
                                self.tables.restrict(
                                    first,
                                    std::slice::from_raw_parts(piece, len),
                                    &mut *self.parents(1, [j, k]),
                                );
                            }
                        }
                        Stage::Prolong => {
                            let fine = std::slice::from_raw_parts_mut(u, cells.len());
                            self.tables.prolong(cells.start, fine, &*self.parents(0, [j, k]));
                        }
                        Stage::Load(_) | Stage::Unload(..) => {
                            unreachable!("those have the vectors' precision")
                        }
                    }
                    if self.level.wraps && !matches!(stage, Stage::Restrict) {
                        (*u.sub(1), *u.add(cells.len())) = (*u.add(cells.len() - 1), *u);
                    }
                }
            }
        }
    }
}

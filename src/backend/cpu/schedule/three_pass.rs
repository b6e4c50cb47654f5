//! Transform, solve, transform back: each a pass of its own, in place in u.
//!
//! This serves every problem and every tridiagonal algorithm. Pivots are formed as they are
//! needed, a block of modes at a time, so the workspace is a little scratch for each thread.

use super::columns::Columns;
use super::modes::Modes;
use super::planes::Planes;
use super::{Schedule, Team};
use crate::backend::cpu::Settings;
use crate::backend::cpu::grid::Grid;
use crate::backend::cpu::prefetch::Prefetch;
use crate::backend::cpu::simd::{Element, Simd};
use crate::backend::cpu::transform::Direction;
use crate::backend::cpu::tridiagonal::{self, Shape};
use crate::backend::memory::Budget;
use crate::backend::{Plan, Sources, Tridiagonal};
use crate::error::Result;
use crate::problem::Chain;

/// A block's scratch stays within L2, unless its rows would be too short to stream from memory.
const BLOCK_BYTES: usize = 512 << 10;
const ROW_BYTES: usize = 1 << 10;
/// All threads' scratch together stays within this part of the field.
const FIELD_PARTS: usize = 16;

/// The blocks of modes whose systems are solved together.
pub struct Blocks {
    /// In vectors.
    pub width: usize,
    pub scratch_len: usize,
}

impl Blocks {
    pub fn new<T: Element, S: Simd>(plan: &Plan, modes: &Modes<T, S>, settings: &Settings) -> Self {
        let [nx, ny, nz] = plan.size();
        let one_vector = Shape { rows: nz, vectors: 1, periodic: plan.chain.is_periodic() };
        let packs = tridiagonal::scratch_packs(settings.tridiagonal, one_vector);
        let per_vector = packs * Modes::<T, S>::WIDTH;
        let room = (BLOCK_BYTES.max(ROW_BYTES * packs) / size_of::<T>())
            .min(nx * ny * nz / FIELD_PARTS / settings.threads);
        let width = modes.block_width(room / per_vector, settings.threads);
        Self { width, scratch_len: width * per_vector }
    }
}

pub struct ThreePass<T, S> {
    team: Team<T>,
    planes: Planes<T>,
    modes: Modes<T, S>,
    chain: Chain,
    algorithm: Tridiagonal,
    block_width: usize,
    /// Whether threads take whole planes, which keeps a plane in cache between its two transforms.
    by_plane: bool,
}

impl<T: Element, S: Simd> ThreePass<T, S> {
    pub fn new(
        plan: &Plan,
        planes: Planes<T>,
        modes: Modes<T, S>,
        blocks: Blocks,
        settings: &Settings,
        budget: &mut Budget,
    ) -> Result<Self> {
        let (size, threads) = (plan.size(), settings.threads);
        let nz = size[2];
        let by_plane = planes.columns.is_some() && (nz >= 8 * threads || nz.is_multiple_of(threads));
        let transforms = planes
            .transforms()
            .map(|transform| (if by_plane { nz } else { transform.tiles(size) }, transform.scratch_len()));
        let jobs: Vec<_> = transforms.chain([(modes.blocks(blocks.width), blocks.scratch_len)]).collect();
        Ok(Self {
            team: Team::new(threads, &jobs, budget)?,
            by_plane,
            planes,
            modes,
            chain: plan.chain.clone(),
            algorithm: settings.tridiagonal,
            block_width: blocks.width,
        })
    }

    /// u with its modes aligned, if both transforms have vectors as wide as the modes'.
    fn aligned<'a>(&self, u: Grid<'a, T>) -> Grid<'a, T> {
        let width = Modes::<T, S>::WIDTH;
        if self.planes.transforms().all(|transform| transform.bunch() == 2 * width) {
            u.aligned_to(width)
        } else {
            u
        }
    }

    /// Shares out the tiles of the rows or of the columns over the whole field.
    fn transform(&mut self, along_rows: bool, direction: Direction, from: Grid<T>, to: Grid<T>) -> bool {
        let transform = if along_rows { Some(&self.planes.rows) } else { self.planes.columns.as_ref() };
        transform.is_none_or(|transform| {
            self.team.split(transform.tiles(to.size), |tiles, scratch| {
                // SAFETY: the tiles of different threads are disjoint.
                unsafe { transform.apply(direction, from, to, tiles, scratch, &mut { Prefetch::NOTHING }) }
            })
        })
    }
}

impl<T: Element, S: Simd> Schedule<T> for ThreePass<T, S> {
    fn set_shift(&mut self, shift: f64) {
        self.modes.shift = shift;
    }

    fn forward(&mut self, f: Grid<T>, u: Grid<T>, sources: &Sources, lowest: &mut [f64]) {
        let u = self.aligned(u);
        if self.by_plane {
            let planes = &self.planes;
            self.team.split(u.size[2], |own, scratch| {
                for (group, next) in planes.groups(own, false) {
                    let next = next.map(|next| f.planes(next));
                    let start = Direction::ForwardAdding(sources, group.start);
                    // SAFETY: the planes of different threads are disjoint.
                    unsafe { planes.forward(start, f.planes(group.clone()), u.planes(group), next, scratch) };
                }
                true
            });
        } else {
            self.transform(true, Direction::ForwardAdding(sources, 0), f, u);
            self.transform(false, Direction::Forward, u, u);
        }
        for (k, value) in lowest[..u.size[2]].iter_mut().enumerate() {
            // SAFETY: k is a plane of the grid, and the other threads are done.
            *value = unsafe { *u.at(u.turn, 0, k) }.widen();
        }
    }

    fn solve_modes(&mut self, u: Grid<T>) {
        let u = self.aligned(u);
        let (modes, chain, algorithm, width) = (&self.modes, &self.chain, self.algorithm, self.block_width);
        self.team.for_each(modes.blocks(width), |index, scratch| {
            // SAFETY: u has the plan's size, and each block goes to one thread.
            let columns = unsafe { Columns::new(modes, chain, u, modes.block(width, index)) };
            tridiagonal::solve(modes.lanes, algorithm, columns, scratch);
        });
    }

    fn backward(&mut self, u: Grid<T>, lowest: &[f64]) -> bool {
        let u = self.aligned(u);
        for (k, &value) in lowest[..u.size[2]].iter().enumerate() {
            // SAFETY: k is a plane of the grid, and the other threads are idle.
            unsafe { *u.at(u.turn, 0, k) = T::narrow(value) };
        }
        if !self.by_plane {
            self.transform(false, Direction::Backward, u, u);
            return self.transform(true, Direction::Backward, u, u);
        }
        let planes = &self.planes;
        self.team.split(u.size[2], |own, scratch| {
            planes.groups(own, false).fold(true, |finite, (group, next)| {
                let (group, next) = (u.planes(group), next.map(|next| u.planes(next)));
                // SAFETY: the planes of different threads are disjoint.
                finite & unsafe { planes.backward(group, group, next, scratch) }
            })
        })
    }

    fn mean_gain(&self) -> f64 {
        self.planes.mean_gain()
    }

    fn passes(&self) -> usize {
        if self.by_plane || self.planes.columns.is_none() { 3 } else { 5 }
    }
}

//! The tridiagonal systems of a block of modes, where they lie in u.

use std::ops::Range;

use super::Team;
use super::modes::{Block, Modes, decay};
use crate::backend::Tridiagonal;
use crate::backend::cpu::Settings;
use crate::backend::cpu::grid::Grid;
use crate::backend::cpu::simd::{Element, Lanes, Pack, Simd};
use crate::backend::cpu::tridiagonal::{self, Equation, Shape, Systems};
use crate::backend::memory::request;
use crate::problem::Chain;

/// Rows lie a plane apart, which no hardware prefetcher follows, so they are asked for this early.
const AHEAD_BYTES: usize = 6 << 10;

/// A block's scratch stays within L2, unless its rows would be too short to stream from memory.
const BLOCK_BYTES: usize = 512 << 10;
const ROW_BYTES: usize = 1 << 10;
/// All threads' scratch together stays within this part of the field, and with `memory=low`.
const FIELD_PARTS: [usize; 2] = [16, 32];

/// The blocks of modes whose systems are solved together.
#[derive(Clone, Copy)]
pub struct Blocks {
    /// In vectors.
    pub width: usize,
    pub count: usize,
    pub scratch_len: usize,
    pub algorithm: Tridiagonal,
}

impl Blocks {
    /// For systems that each need `packs` of scratch, beside a field of `field` points.
    pub fn new<T: Element, S: Simd>(
        packs: usize,
        modes: &Modes<T, S>,
        field: usize,
        settings: &Settings,
    ) -> Self {
        let (per_vector, parts) =
            (packs * Modes::<T, S>::WIDTH, FIELD_PARTS[usize::from(settings.low_memory)]);
        let room =
            (BLOCK_BYTES.max(ROW_BYTES * packs) / size_of::<T>()).min(field / parts / settings.threads);
        let width = modes.block_width(room / per_vector, settings.threads);
        Self {
            width,
            count: modes.blocks(width),
            scratch_len: width * per_vector,
            algorithm: settings.tridiagonal,
        }
    }

    pub fn of_chain<T: Element, S: Simd>(
        chain: &Chain,
        modes: &Modes<T, S>,
        field: usize,
        settings: &Settings,
    ) -> Self {
        let one_vector = Shape { rows: chain.len(), vectors: 1, periodic: chain.is_periodic() };
        Self::new(tridiagonal::scratch_packs(settings.tridiagonal, one_vector), modes, field, settings)
    }

    /// Solves the system of every mode in the writable `u`, each block after `prepare` has seen it.
    pub fn solve<T: Element, S: Simd>(
        &self,
        team: &mut Team<T>,
        modes: &Modes<T, S>,
        chain: &Chain,
        u: Grid<T>,
        prepare: impl Fn(Block) + Sync,
    ) {
        assert_eq!(u.size, [modes.size[0], modes.size[1], chain.len()]);
        team.for_each(modes.blocks(self.width), |index, scratch| {
            let block = modes.block(self.width, index);
            prepare(block.clone());
            // SAFETY: u has the size, and each block goes to one thread.
            let columns = unsafe { Columns::new(modes, chain, u, block) };
            tridiagonal::solve(modes.lanes, self.algorithm, columns, scratch);
        });
    }
}

/// Keeps the branch that calls it out of the hot loop.
#[cold]
fn rarely() {}

pub struct Columns<'a, T: Element, S: Simd> {
    lanes: Lanes<T, S>,
    chain: &'a Chain,
    sigma: (&'a [Pack<T, S>], T),
    steady: Range<usize>,
    /// The block's first value in plane 0, and the distance between planes.
    first: *mut T,
    stride: usize,
    /// From there to the end of the row: the whole vectors, and the values left over.
    whole: usize,
    last: usize,
    /// If the rows are turned, the start of the row in plane 0.
    rest: Option<*mut T>,
    ahead: usize,
}

impl<'a, T: Element, S: Simd> Columns<'a, T, S> {
    const WIDTH: usize = Lanes::<T, S>::WIDTH;

    /// # Safety
    /// `u` is writable, has these modes and a plane for each row that is asked for, and no other
    /// thread uses the block.
    pub unsafe fn new(modes: &'a Modes<T, S>, chain: &'a Chain, u: Grid<'a, T>, block: Block) -> Self {
        // Pivots converge as exp(−2kθ). The spike of a ring dies as exp(−kθ).
        let theta = 2.0 * (0.5 * modes.least(&block).sqrt()).asinh();
        let rate = if chain.is_periodic() { theta } else { 2.0 * theta };
        let converged = ((decay::<T>() / rate) as usize).saturating_add(3);
        let i = block.vectors.start * Self::WIDTH + u.turn;
        Self {
            lanes: modes.lanes,
            chain,
            sigma: modes.sigma(&block),
            steady: if chain.is_uniform() { converged..chain.len() - 1 } else { 0..0 },
            first: u.at(i, block.j, 0),
            whole: (u.size[0] - i) / Self::WIDTH,
            last: (u.size[0] - i) % Self::WIDTH,
            stride: u.plane_stride(),
            rest: (u.turn > 0).then(|| u.at(0, block.j, 0)),
            ahead: u
                .plane_stride()
                .wrapping_mul(AHEAD_BYTES.div_ceil(block.vectors.len() * size_of::<Pack<T, S>>())),
        }
    }

    #[inline(always)]
    fn rest(&self, k: usize) -> Option<*mut T> {
        Some(self.rest?.wrapping_add(k * self.stride))
    }

    #[inline(always)]
    fn at(&self, k: usize, v: usize) -> *mut T {
        #[cfg(checked)]
        assert!(k < self.chain.len() && v < self.sigma.0.len());
        self.first.wrapping_add(k * self.stride + v * Self::WIDTH)
    }
}

impl<T: Element, S: Simd> Systems<T, S> for Columns<'_, T, S> {
    #[inline(always)]
    fn shape(&self) -> Shape {
        Shape { rows: self.chain.len(), vectors: self.sigma.0.len(), periodic: self.chain.is_periodic() }
    }

    #[inline(always)]
    fn steady_rows(&self) -> Range<usize> {
        self.steady.clone()
    }

    #[inline(always)]
    fn equation(&self, k: usize, v: usize) -> Equation<T, S> {
        let sigma = self.sigma.0[v] + self.lanes.splat(self.sigma.1);
        self.anticipate(k, v, false);
        Equation::of_row(self.lanes, self.chain.row(k), sigma, self.get(k, v))
    }

    #[inline(always)]
    fn anticipate(&self, k: usize, v: usize, downwards: bool) {
        let here = self.at(k, v);
        request(if downwards { here.wrapping_sub(self.ahead) } else { here.wrapping_add(self.ahead) });
    }

    #[inline(always)]
    fn get(&self, k: usize, v: usize) -> Pack<T, S> {
        // SAFETY: (k, v) is within the shape, and the load stays within the row.
        unsafe {
            if v < self.whole {
                return self.lanes.load(self.at(k, v), Self::WIDTH);
            }
            rarely();
            self.lanes.load_wrapping(self.at(k, v), self.last, self.rest(k))
        }
    }

    #[inline(always)]
    fn put(&mut self, k: usize, v: usize, x: Pack<T, S>) {
        // SAFETY: as in `get`, and this thread owns the block.
        unsafe {
            if v < self.whole {
                return x.store(self.at(k, v), Self::WIDTH);
            }
            rarely();
            x.store_wrapping(self.at(k, v), self.last, self.rest(k));
        }
    }
}

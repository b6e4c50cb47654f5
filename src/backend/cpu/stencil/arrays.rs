//! The arrays of the stencil and of its levels, and plain copies between boxes of them.

use bytemuck::Pod;

use super::wave::Team;
use crate::backend::cpu::grid::Grid;
use crate::backend::cpu::simd::Element;
use crate::backend::cpu::vectors::{Lent, Slab};
use crate::backend::memory::Budget;
use crate::backend::sparse::{GRAIN, Vector};
use crate::backend::stencil::{Array, Part, Plan};
use crate::error::Result;
use crate::problem::{Block, Layout};

/// Memory that is reached by address only, for as long as this lives.
pub struct Arrays<T> {
    pub plan: Plan,
    pub vectors: Lent<T>,
    levels: Vec<Lent<f32>>,
    _slabs: (Slab<T>, Vec<Slab<f32>>),
}

// SAFETY: the addresses are those of its own slabs.
unsafe impl<T: Send> Send for Arrays<T> {}

impl<T: Element> Arrays<T> {
    pub fn new(plan: Plan, budget: &mut Budget) -> Result<Self> {
        let mut vectors =
            Slab::new(plan.stencil.beta.0 + 1, plan.stencil.len.next_multiple_of(GRAIN), budget)?;
        let levels = plan
            .levels
            .iter()
            .map(|level| Slab::new(plan.parts(), level.len.next_multiple_of(GRAIN), budget));
        let mut levels = levels.collect::<Result<Vec<_>>>()?;
        Ok(Self {
            plan,
            vectors: vectors.lend(),
            levels: levels.iter_mut().map(Slab::lend).collect(),
            _slabs: (vectors, levels),
        })
    }

    pub fn vector(&self, v: Vector, window: Layout) -> Grid<'_, T> {
        Grid::within(self.vectors.raw(v), window)
    }

    /// The unknowns of a vector.
    pub fn cells(&self, v: Vector) -> Grid<'_, T> {
        self.vector(v, self.plan.stencil.cells)
    }

    pub fn part(&self, level: usize, part: Part) -> Grid<'_, f32> {
        Grid::within(
            self.levels[level].raw(self.plan.place(part)),
            part.extended(self.plan.levels[level].cells),
        )
    }

    /// An array's bytes, and those of one of its values.
    pub fn bytes(&self, array: Array) -> (*mut [u8], usize) {
        fn of<V>(values: *mut [V]) -> (*mut [u8], usize) {
            (std::ptr::slice_from_raw_parts_mut(values.cast(), values.len() * size_of::<V>()), size_of::<V>())
        }
        match array {
            Array::Vector(v) => of(self.vectors.raw(v)),
            Array::Level(level, part) => of(self.levels[level].raw(self.plan.place(part))),
        }
    }

    pub fn fill(&mut self, team: &mut Team, array: Array, window: Layout, value: f64) {
        fn with<V: Pod + Sync>(team: &mut Team, to: Grid<V>, value: V) {
            // SAFETY: the arrays are borrowed mutably.
            unsafe { pair_rows(team, to, to, |_, to, _| to.fill(value)) };
        }
        match array {
            Array::Vector(v) => with(team, self.vector(v, window), T::narrow(value)),
            Array::Level(level, part) => {
                with(team, Grid::within(self.levels[level].raw(self.plan.place(part)), window), value as f32)
            }
        }
    }
}

/// Calls `work` with the place of each row, that row of `to`, and the address of the same in `from`.
///
/// # Safety
/// `to` is writable, and nothing else uses it.
pub unsafe fn pair_rows<V: Sync + Copy, W: Sync + Copy>(
    team: &mut Team,
    to: Grid<V>,
    from: Grid<W>,
    work: impl Fn([usize; 2], &mut [V], *const [W]) + Sync,
) {
    assert_eq!(to.size, from.size);
    team.cover(Block::whole(to.size), &|tile| {
        // SAFETY: the caller's terms, and tiles are apart.
        tile.rows().for_each(|row| work(row, unsafe { &mut *to.row(tile, row) }, from.row(tile, row)));
        [0.0; 2]
    });
}

/// Copies a box of values of so many `bytes` into one of the same size.
///
/// # Safety
/// The boxes are apart, the arrays are aligned and alive, and nothing else uses the second box.
pub unsafe fn copy(team: &mut Team, bytes: usize, ends: [(*mut [u8], Layout); 2]) {
    /// # Safety
    /// As above.
    unsafe fn of<V: Pod + Sync>(team: &mut Team, ends: [(*mut [u8], Layout); 2]) {
        let [from, to] = ends.map(|(array, layout)| {
            Grid::<V>::within(
                std::ptr::slice_from_raw_parts_mut(array.cast(), array.len() / size_of::<V>()),
                layout,
            )
        });
        // SAFETY: the caller's terms.
        unsafe {
            pair_rows(team, to, from, |_, to, from| match to {
                [single] => *single = (*from)[0],
                _ => to.copy_from_slice(&*from),
            });
        }
    }
    // SAFETY: the caller's terms.
    unsafe { if bytes == size_of::<f32>() { of::<f32>(team, ends) } else { of::<f64>(team, ends) } }
}

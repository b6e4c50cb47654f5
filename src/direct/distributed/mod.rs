//! The stages of the direct method on many ranks: a back end's kernels, with exchanges between them.

mod cargo;
mod circuit;
mod relay;
mod storage;

use self::cargo::Arrays;
pub use self::circuit::{Circuit, Map, Wishes};
use self::storage::{Modes, Storage};
use super::plan;
use crate::backend::memory::{Budget, Buffer};
use crate::backend::{
    DirectBackend, Number, PencilBackend, Plain, Share, Slab, Sources, Systems, Traffic, View,
};
use crate::error::Result;
use crate::pencil::{Round, Stores, Way};
use crate::problem::{Block, Field, Layout, Problem};

pub struct Distributed<T> {
    kernels: Box<dyn PencilBackend<T>>,
    circuit: Circuit<T>,
    storage: Storage<T>,
    /// This rank's unknowns.
    block: Block,
    /// This rank's part of the line of mode (0, 0), and what each relay brings it.
    line: Buffer<f64>,
    relayed: Vec<Buffer<f64>>,
    wide_stores: Stores<f64>,
    traffic: Traffic,
}

impl<T: Number> Distributed<T> {
    pub fn new(
        problem: &Problem,
        circuit: Circuit<T>,
        budget: &mut Budget,
        kernels: impl FnOnce(Share, &mut Budget) -> Result<Box<dyn PencilBackend<T>>>,
    ) -> Result<Self> {
        let wide = circuit.relays.iter().map(|relay| &relay.exchange).chain([&circuit.lowest]);
        Ok(Self {
            storage: Storage::new(
                &circuit,
                plan::unknowns(problem, problem.layout(Field::Solution)),
                budget,
            )?,
            block: plan::unknowns_of(problem, &problem.block),
            line: budget.buffer(circuit.lowest.route.ends[0].len())?,
            relayed: circuit.relays.iter().map(|relay| budget.buffer(relay.len())).collect::<Result<_>>()?,
            wide_stores: Stores::new(wide, budget)?,
            kernels: kernels(circuit.share.clone(), budget)?,
            circuit,
            traffic: Traffic::default(),
        })
    }

    /// Moves the line of mode (0, 0) between its parts and the rank that solves it.
    fn move_lowest(&mut self, way: Way, whole: &mut [f64]) -> Result<()> {
        let blocks = way.order(self.circuit.lowest.route.ends);
        let [from, to] = way.order([&mut self.line[..], whole]);
        let from = Some(View { data: &*from, layout: Layout::dense(blocks[0].size) });
        let to = View { data: to, layout: Layout::dense(blocks[1].size) };
        let mut cargo = Arrays { packer: &mut Plain, blocks, from, to };
        self.circuit.lowest.run(way, Round::ONLY, &mut self.wide_stores, &mut cargo, &mut self.traffic)
    }
}

/// Whether a stage has something to transform on this rank.
fn has_work((size, axes): &([usize; 3], [bool; 2])) -> bool {
    !size.contains(&0) && axes.contains(&true)
}

/// The joints among the planes of a slab.
fn joints(slab: &Slab, planes: Layout) -> Layout {
    let first = slab.joints().next().unwrap_or(slab.rows.start) - slab.rows.start;
    let mut joints = planes.window(Block::whole(planes.size).with(2, first..first + slab.joints().count()));
    joints.stride[2] *= slab.rows.len() - 1;
    joints
}

impl<T: Number> DirectBackend<T> for Distributed<T> {
    fn set_shift(&mut self, shift: f64) {
        self.kernels.set_shift(shift);
    }

    fn has_lowest(&self) -> bool {
        self.circuit.share.has_lowest
    }

    fn forward(
        &mut self,
        mut f: Option<View<&[T]>>,
        mut u: View<&mut [T]>,
        sources: &Sources,
        lowest: &mut [f64],
    ) -> Result<()> {
        let Self { kernels, circuit, storage, traffic, .. } = self;
        let mut sources = *sources;
        for (relay, received) in circuit.relays.iter_mut().zip(&mut self.relayed) {
            relay.run(&mut sources, &self.block, received, &mut self.wide_stores, traffic)?;
        }
        // Only the transform along x adds the sources on its way, and only a transform fills u.
        let [has_x, has_y] = circuit.share.stages[0].1;
        if !self.block.is_empty() && !has_x && (!sources.is_empty() || (!has_y && storage.starts_in_place()))
        {
            f.take().into_iter().for_each(|f| kernels.packer().copy(f, u.borrow_mut()));
            std::mem::take(&mut sources).add_to(u.borrow_mut());
        }

        for (stage, work) in circuit.share.stages.iter().enumerate() {
            if let Some(leg) = stage.checked_sub(1) {
                storage.travel(
                    (leg, Way::There),
                    &mut circuit.legs[leg],
                    (f.take(), u.data),
                    kernels.packer(),
                    traffic,
                )?;
                sources = Sources::default();
            }
            if has_work(work) {
                kernels.forward(stage, f.take(), storage.stage(stage, u.data), &sources);
            }
        }
        if !self.line.is_empty() {
            kernels.take_lowest(storage.modes(u.data).view.borrow(), &mut self.line);
        }
        self.move_lowest(Way::There, lowest)
    }

    fn solve_modes(&mut self, u: View<&mut [T]>) -> Result<()> {
        let Self { kernels, circuit, traffic, .. } = self;
        let Modes { view: mut modes, batch, stores } = self.storage.modes(u.data);
        let corner = |block: Block| [block.start[0], block.start[1]];
        let Some(exchange) = &mut circuit.systems else {
            if !circuit.share.modes.is_empty() {
                kernels.solve(corner(circuit.share.modes), modes);
            }
            return Ok(());
        };
        let slab = match &circuit.share.systems {
            Systems::Condensed { own, .. } => own.as_ref(),
            Systems::Whole => None,
        };
        if slab.is_some() {
            kernels.condense(modes.borrow_mut());
        }
        let mut offered = View {
            layout: slab.map_or(modes.layout, |slab| joints(slab, modes.layout)),
            data: &mut *modes.data,
        };
        for round in Round::all(circuit.rounds) {
            let [own, solved] = [exchange.route.ends[0], round.part(exchange.route.ends[1])];
            let mut batch = View { data: &mut *batch, layout: Layout::dense(solved.size) };
            let (from, to) = (Some(offered.borrow()), batch.borrow_mut());
            let mut cargo = Arrays { packer: kernels.packer(), blocks: [own, solved], from, to };
            exchange.run(Way::There, round, stores, &mut cargo, traffic)?;
            if !solved.is_empty() {
                kernels.solve(corner(solved), batch.borrow_mut());
            }
            let (from, to) = (Some(batch.borrow()), offered.borrow_mut());
            let mut cargo = Arrays { packer: kernels.packer(), blocks: [solved, own], from, to };
            exchange.run(Way::Back, round, stores, &mut cargo, traffic)?;
        }
        if slab.is_some() {
            kernels.substitute(modes);
        }
        Ok(())
    }

    fn solve_lowest(&mut self, lowest: &mut [f64], ground: f64) {
        self.kernels.solve_lowest(lowest, ground);
    }

    fn return_lowest(&mut self, lowest: &mut [f64]) -> Result<()> {
        self.move_lowest(Way::Back, lowest)
    }

    fn backward(&mut self, u: View<&mut [T]>, _: &[f64]) -> Result<bool> {
        let Self { kernels, circuit, storage, traffic, .. } = self;
        if !self.line.is_empty() {
            kernels.put_lowest(&self.line, storage.modes(u.data).view);
        }
        let mut finite = true;
        for (stage, work) in circuit.share.stages.iter().enumerate().rev() {
            if has_work(work) {
                finite &= kernels.backward(stage, storage.stage(stage, u.data));
            }
            if let Some(leg) = stage.checked_sub(1) {
                storage.travel(
                    (leg, Way::Back),
                    &mut circuit.legs[leg],
                    (None, u.data),
                    kernels.packer(),
                    traffic,
                )?;
            }
        }
        Ok(finite)
    }

    fn mean_gain(&self) -> f64 {
        self.kernels.mean_gain()
    }

    fn passes(&self) -> usize {
        self.kernels.passes()
    }

    fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }
}

//! Where a rank keeps the field at each stage, and how it gets from one to the next.

use super::cargo::Arrays;
use super::circuit::Circuit;
use crate::backend::memory::{Budget, Buffer};
use crate::backend::{Number, Packer, Traffic, View};
use crate::error::Result;
use crate::pencil::{Exchange, Round, Shuffle, Stores, Way};
use crate::problem::Layout;

/// A stage's place: in u, or in the buffer of the stage that has this number.
#[derive(Clone, Copy)]
struct Home {
    array: usize,
    layout: Layout,
}

pub struct Storage<T> {
    homes: Vec<Home>,
    /// For the stages after the first, of which there are at most two.
    buffers: [Buffer<T>; 2],
    /// For each leg that stays within one array.
    shuffles: Vec<Option<Shuffle<T>>>,
    /// The systems that this rank solves for its column, a round at a time.
    batch: Buffer<T>,
    stores: Stores<T>,
}

/// The array of the last stage, and what the exchange of its systems needs.
pub struct Modes<'a, T> {
    pub view: View<&'a mut [T]>,
    pub batch: &'a mut [T],
    pub stores: &'a mut Stores<T>,
}

impl<T: Number> Storage<T> {
    /// `u` is the layout of this rank's unknowns in the caller's array.
    pub fn new(circuit: &Circuit<T>, u: Layout, budget: &mut Budget) -> Result<Self> {
        let (mut homes, mut shuffles, mut lens) = (vec![Home { array: 0, layout: u }], Vec::new(), [0; 2]);
        for (leg, Exchange { route, .. }) in circuit.legs.iter().enumerate() {
            let (before, layout) = (homes[leg], Layout::dense(route.ends[1].size));
            let shuffle = if circuit.in_place && before.layout.is_contiguous() {
                Shuffle::new(route, budget)?
            } else {
                None
            };
            homes.push(if shuffle.is_some() {
                Home { layout: Layout { offset: before.layout.offset, ..layout }, ..before }
            } else {
                lens[leg] = layout.end();
                Home { array: leg + 1, layout }
            });
            shuffles.push(shuffle);
        }
        Ok(Self {
            homes,
            buffers: [budget.buffer(lens[0])?, budget.buffer(lens[1])?],
            shuffles,
            batch: budget.buffer(circuit.share.batch.map_or(0, |size| size.iter().product()))?,
            stores: Stores::new(circuit.legs.iter().chain(&circuit.systems), budget)?,
        })
    }

    fn arrays<'a>(buffers: &'a mut [Buffer<T>; 2], u: &'a mut [T]) -> [&'a mut [T]; 3] {
        let [first, second] = buffers;
        [u, first, second]
    }

    fn place<'a>(home: Home, buffers: &'a mut [Buffer<T>; 2], u: &'a mut [T]) -> View<&'a mut [T]> {
        View { data: std::mem::take(&mut Self::arrays(buffers, u)[home.array]), layout: home.layout }
    }

    pub fn stage<'a>(&'a mut self, stage: usize, u: &'a mut [T]) -> View<&'a mut [T]> {
        Self::place(self.homes[stage], &mut self.buffers, u)
    }

    pub fn modes<'a>(&'a mut self, u: &'a mut [T]) -> Modes<'a, T> {
        let view = Self::place(self.homes[self.homes.len() - 1], &mut self.buffers, u);
        Modes { view, batch: &mut self.batch, stores: &mut self.stores }
    }

    /// Whether the field has to be in u before it takes the first leg.
    pub fn starts_in_place(&self) -> bool {
        self.shuffles.first().is_some_and(Option::is_some)
    }

    /// Takes the field along a leg. With `f`, it starts from there and not from the stage's array.
    pub fn travel(
        &mut self,
        (leg, way): (usize, Way),
        exchange: &mut Exchange<T>,
        (f, u): (Option<View<&[T]>>, &mut [T]),
        packer: &mut dyn Packer<T>,
        traffic: &mut Traffic,
    ) -> Result<()> {
        let ([start, end], blocks) =
            (way.order([self.homes[leg], self.homes[leg + 1]]), way.order(exchange.route.ends));
        let mut arrays = Self::arrays(&mut self.buffers, u);
        let data = std::mem::take(&mut arrays[end.array]);
        let Some(shuffle) = &mut self.shuffles[leg] else {
            let from = f.or(Some(View { data: &*arrays[start.array], layout: start.layout }));
            let mut cargo = Arrays { packer, blocks, from, to: View { data, layout: end.layout } };
            return exchange.run(way, Round::ONLY, &mut self.stores, &mut cargo, traffic);
        };
        let mut cargo = Arrays { packer, blocks, from: None, to: View { data, layout: start.layout } };
        exchange.run(way, Round::ONLY, &mut self.stores, &mut cargo, traffic)?;
        let began = std::time::Instant::now();
        shuffle.apply(way, &mut data[start.layout.offset..]);
        traffic.seconds += began.elapsed().as_secs_f64();
        Ok(())
    }
}

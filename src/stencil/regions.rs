//! The floating regions: fluid that touches no Dirichlet face.
//!
//! A constant on one is an exact eigenvector, with the eigenvalue λ. So its mean is taken out
//! before the iteration and dealt with apart, however small λ is.

use super::labels::{GROUND, Labels, label_of};
use crate::backend::sparse::Vector;
use crate::backend::stencil::{Run, Stencil, StencilBackend};
use crate::error::Result;
use crate::pencil::Ranks;
use crate::problem::Problem;
use crate::room;

/// What a run belongs to.
#[derive(Clone, Copy)]
struct Member {
    region: usize,
    /// The area across its row.
    area: f64,
    /// Whether it starts its region.
    is_first: bool,
}

/// Regions that several ranks may have come first, and are numbered alike on all.
#[derive(Default)]
pub struct Regions {
    /// Whether any rank has one.
    pub exist: bool,
    shared: usize,
    members: Vec<Member>,
    volumes: Vec<f64>,
    /// The first cell of those that start on this rank, with the region's volume.
    pub firsts: Vec<([usize; 3], f64)>,
    /// For each region: what the last measurement found, and the mean of f and its first value.
    levels: Vec<f64>,
    means: Vec<f64>,
    pins: Vec<f64>,
    /// For each run.
    sums: Vec<[f64; 2]>,
    amounts: Vec<f64>,
}

impl Regions {
    /// Also gives their runs. Where any floats, all points are unknowns. Collective.
    pub fn new(
        problem: &Problem,
        stencil: &Stencil,
        labels: &Labels,
        ranks: &Ranks,
    ) -> Result<(Self, Vec<Run>)> {
        let (mut regions, runs) = ranks.agree(Self::local(problem, stencil, labels))?;
        ranks.sum(&mut regions.volumes[..regions.shared])?;
        let firsts = runs.iter().zip(&regions.members).filter(|(_, member)| member.is_first);
        regions.firsts = firsts.map(|(run, member)| (run.start, regions.volumes[member.region])).collect();
        regions.exist = ranks.agree_on(Ok(()), &[], !runs.is_empty())?.1;
        Ok((regions, runs))
    }

    fn local(problem: &Problem, stencil: &Stencil, labels: &Labels) -> Result<(Self, Vec<Run>)> {
        let floating = || labels.runs.iter().zip(&labels.of_run).filter(|(_, label)| **label != GROUND);
        let (count, shared, [x, y, z]) = (floating().count(), labels.shared.len(), &stencil.lines);
        let (mut runs, mut members, mut own) =
            (room::empty(count)?, room::empty(count)?, room::empty(count)?);
        let mut volumes: Vec<f64> = room::zeros(shared + count)?;
        for (run, &label) in floating() {
            let (is_first, [i, j, k]) = (label_of(problem, run) == label, run.start);
            let region = labels.shared.binary_search(&label).unwrap_or_else(|_| {
                own.extend(is_first.then_some(label));
                shared + own.partition_point(|&other| other < label)
            });
            let area = y.widths[j] * z.widths[k];
            volumes[region] += area * x.widths[i..][..run.len].iter().sum::<f64>();
            members.push(Member { region, area, is_first });
            runs.push(*run);
        }
        volumes.truncate(shared + own.len());
        let zeros = || room::zeros(volumes.len());
        let (levels, means, pins) = (zeros()?, zeros()?, zeros()?);
        let (sums, amounts) = (room::zeros(count)?, room::zeros(count)?);
        Ok((Self { shared, members, volumes, levels, means, pins, sums, amounts, ..Self::default() }, runs))
    }

    /// Finds each region's mean of v, or with `pin` its first value.
    fn measure(
        &mut self,
        backend: &mut dyn StencilBackend,
        v: Vector,
        pin: bool,
        ranks: &Ranks,
    ) -> Result<()> {
        backend.sum_runs(v, &mut self.sums);
        self.levels.fill(0.0);
        for (&Member { region, area, is_first }, &[sum, first]) in self.members.iter().zip(&self.sums) {
            self.levels[region] += match pin {
                true if is_first => first,
                true => 0.0,
                false => area * sum / self.volumes[region],
            };
        }
        ranks.sum(&mut self.levels[..self.shared])
    }

    /// Subtracts the measured levels, and adds so many times the means of f.
    fn shift(&mut self, backend: &mut dyn StencilBackend, v: Vector, gain: f64) {
        for (amount, &Member { region, .. }) in self.amounts.iter_mut().zip(&self.members) {
            *amount = if gain == 0.0 { 0.0 } else { gain * self.means[region] } - self.levels[region];
        }
        backend.add_to_runs(v, &self.amounts);
    }

    /// Takes each region's mean off v, or with `pin` its first value. Collective.
    pub fn level(
        &mut self,
        backend: &mut dyn StencilBackend,
        v: Vector,
        pin: bool,
        ranks: &Ranks,
    ) -> Result<()> {
        if self.exist {
            self.measure(backend, v, pin, ranks)?;
            self.shift(backend, v, 0.0);
        }
        Ok(())
    }

    /// Takes the means off f and remembers them. It gives the one of largest magnitude. Collective.
    pub fn take_means(&mut self, backend: &mut dyn StencilBackend, f: Vector, ranks: &Ranks) -> Result<f64> {
        if !self.exist {
            return Ok(0.0);
        }

        self.level(backend, f, false, ranks)?;
        self.means.copy_from_slice(&self.levels);
        // The second round takes what rounding has left of a large mean. Of a constant it must leave
        // nothing at all, so where the first value is about the mean, it stands for it.
        self.measure(backend, f, true, ranks)?;
        std::mem::swap(&mut self.levels, &mut self.pins);
        self.measure(backend, f, false, ranks)?;
        for ((level, mean), &first) in self.levels.iter_mut().zip(&mut self.means).zip(&self.pins) {
            if (first - *level).abs() <= 1e-3 * level.abs() {
                *level = first;
            }
            *mean += *level;
        }
        self.shift(backend, f, 0.0);
        // With the sign as the last bit, words order as magnitudes do.
        let mut largest = [self.means.iter().map(|mean| mean.to_bits().rotate_left(1)).max().unwrap_or(0)];
        ranks.max(&mut largest).map(|()| f64::from_bits(largest[0].rotate_right(1)))
    }

    /// Gives u in each region the mean that f has had there, times `gain`. Collective.
    pub fn restore_means(
        &mut self,
        backend: &mut dyn StencilBackend,
        u: Vector,
        gain: f64,
        ranks: &Ranks,
    ) -> Result<()> {
        if self.exist {
            self.measure(backend, u, false, ranks)?;
            self.shift(backend, u, gain);
        }
        Ok(())
    }
}

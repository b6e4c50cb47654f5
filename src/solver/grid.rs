//! A solver's state for a grid.

use super::engine::Engine;
use super::gpu::{Context, Site};
use super::pointers::OnDevice;
use super::precision::Arrays;
use super::{choices, consensus, stats};
use crate::direct::{self, Outcome};
use crate::error::{Result, ensure};
use crate::options::Options;
use crate::pencil::{self, Ranks};
use crate::problem::{Block, Field, Problem};

pub struct Grid {
    pub problem: Problem,
    pub engine: Option<Engine>,
    /// Whether the caller has named this rank's block.
    has_box: bool,
    last: Option<Outcome>,
}

impl Grid {
    pub fn new(problem: Problem) -> Self {
        Self { problem, engine: None, has_box: false, last: None }
    }

    pub fn site(&self) -> Option<&Site> {
        self.engine.as_ref()?.site.as_ref()
    }

    /// What `auto` has chosen for a key.
    pub fn choice(&self, key: &str) -> Option<String> {
        let engine = self.engine.as_ref()?;
        match key {
            "threads" => Some(engine.threads.to_string()),
            "simd" => Some(engine.simd.into()),
            "method" => Some("fft".into()),
            "tridiagonal" => Some(engine.tridiagonal.into()),
            "exchange" => engine.exchange.map(Into::into),
            "transpose" => engine.transpose.map(Into::into),
            _ => choices::of_site(key, engine.site.as_ref()),
        }
    }

    pub fn set_ghosts(&mut self, field: Field, widths: [&[usize]; 2], ranks: &Ranks) -> Result<()> {
        let changed = self.problem.set_ghosts(field, widths[0], widths[1])?;
        // Whether a redistribution can stay within u depends on its ghost layers, and so does its copy on a GPU.
        if changed && field == Field::Solution && (ranks.size() > 1 || self.site().is_some()) {
            self.engine = None;
        }
        Ok(())
    }

    /// Follows a change of the ranks.
    pub fn spread(&mut self, ranks: &Ranks) {
        if !self.has_box {
            let split = direct::own_split(&self.problem, ranks.size());
            self.problem.block = pencil::brick(self.problem.points(), split, ranks.rank());
        }
    }

    pub fn set_box(&mut self, start: &[usize], count: &[usize]) -> Result<()> {
        let (block, whole) = (self.problem.block_of(start, count)?, Block::whole(self.problem.points()));
        ensure!(
            block == whole || pencil::is_running(),
            InvalidArgument,
            "a block of {count:?} points from {start:?} is not the whole grid of {:?}, and there is no other rank, \
             since MPI is not running or not in this build",
            &whole.size[..start.len()]
        );
        if std::mem::replace(&mut self.problem.block, block) != block {
            self.engine = None;
        }
        self.has_box = true;
        Ok(())
    }

    /// Whether no later call is expected to change the block, so that data can be held against it now.
    pub fn block_is_settled(&self) -> bool {
        self.has_box || self.engine.is_some() || !pencil::is_running()
    }

    /// `is_gone` tells whether the GPU has lost the set-up, unless this rank has already failed.
    pub fn prepare(
        &mut self,
        is_gone: Result<bool>,
        options: &Options,
        ranks: &Ranks,
        context: Option<Context>,
    ) -> Result<()> {
        let Self { problem, engine, has_box, .. } = self;
        let flag = engine.is_none() || matches!(is_gone, Ok(true));
        if ranks.agree_on(is_gone, &consensus::of_solve(problem, options), flag)?.1 {
            *engine = None;
            if ranks.size() > 1 {
                let (_, any_box) =
                    ranks.agree_on(Ok(()), &consensus::of_setup(problem, options), *has_box)?;
                ranks.agree(consensus::ensure_box(*has_box || !any_box))?;
            }
            *engine = Some(Engine::new(problem, options, ranks, context)?);
        }
        Ok(())
    }

    /// What a solve checks on this rank, beside the arrays themselves.
    pub fn check_solve(&self, in_place: bool) -> Result<()> {
        let problem = &self.problem;
        ensure!(
            !in_place
                || problem.block.is_empty()
                || problem.layout(Field::Rhs) == problem.layout(Field::Solution),
            InvalidArgument,
            "f and u are one array, but have different ghost layers; give both the same, or use two arrays"
        );
        problem.check_boundaries()
    }

    pub fn solve(&mut self, options: &Options, ranks: &Ranks, arrays: Arrays) -> Result<()> {
        let engine = self.engine.as_mut().expect("prepare has set up");
        self.last = None;
        self.last = Some(engine.solve(&self.problem, ranks, arrays, options.get("nullspace") == "pin")?);
        Ok(())
    }

    pub fn enqueue(&mut self, options: &Options, ranks: &Ranks, arrays: &OnDevice) -> Result<()> {
        let engine = self.engine.as_mut().expect("prepare has set up");
        self.last = None;
        self.last = engine.enqueue(&self.problem, ranks, arrays, options.get("nullspace") == "pin")?;
        Ok(())
    }

    pub fn stat(&self, name: &str) -> Result<f64> {
        stats::of_grid(name, self.engine.as_ref(), self.last.as_ref())
    }

    /// Prints the last solve. It waits for one that is on a stream.
    pub fn report(&self) -> Result<()> {
        if let Some(engine) = &self.engine
            && let Some(outcome) = self.last.or(engine.awaited()?)
        {
            // A closed standard error is no reason to fail a solve.
            let _ = stats::report(engine, &outcome);
        }
        Ok(())
    }
}

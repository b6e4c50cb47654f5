//! The threads of one solver.
//!
//! rayon allocates when work enters a pool from outside, and puts the calling thread to sleep.
//! A solve may not allocate, and a small one lasts no longer than a wake-up, so here the caller
//! is worker 0 and the others spin briefly before they sleep.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::float_mode::QuietMode;
use crate::error::{Result, error};
use crate::problem::share;

/// Long enough to bridge the stages of a solve, short enough to leave the cores to the host code.
const SPIN: Duration = Duration::from_micros(100);

type Job<'a> = &'a (dyn Fn(usize) + Sync);

#[derive(Default)]
struct State {
    /// `None` at the start of a round tells the workers to end.
    job: Option<Job<'static>>,
    panic: Option<Box<dyn std::any::Any + Send>>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    round: AtomicUsize,
    started: Condvar,
    busy: AtomicUsize,
    finished: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait(&self, signal: &Condvar, ready: impl Fn() -> bool) -> MutexGuard<'_, State> {
        let start = Instant::now();
        while !ready() && start.elapsed() < SPIN {
            std::thread::yield_now();
        }
        signal.wait_while(self.lock(), |_| !ready()).unwrap_or_else(PoisonError::into_inner)
    }

    fn start(&self, job: Option<Job<'static>>) {
        let mut state = self.lock();
        state.job = job;
        self.round.fetch_add(1, Ordering::Release);
        drop(state);
        self.started.notify_all();
    }

    fn attempt(&self, job: Job, index: usize) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| job(index))) {
            self.lock().panic = Some(panic);
        }
    }

    fn serve(&self, index: usize) {
        let _mode = QuietMode::enter_flushing();
        for round in 0.. {
            let Some(job) = self.wait(&self.started, || self.round.load(Ordering::Acquire) != round).job
            else {
                return;
            };
            self.attempt(job, index);
            if self.busy.fetch_sub(1, Ordering::AcqRel) == 1 {
                drop(self.lock());
                self.finished.notify_one();
            }
        }
    }
}

pub struct Pool {
    shared: Arc<Shared>,
    helpers: Vec<JoinHandle<()>>,
    /// The process that has the helpers. The child of a `fork` has none, and works alone.
    process: u32,
}

impl Pool {
    pub fn new(threads: usize) -> Result<Self> {
        let mut pool = Self { shared: Arc::default(), helpers: Vec::new(), process: std::process::id() };
        for index in 1..threads {
            let shared = Arc::clone(&pool.shared);
            let builder = std::thread::Builder::new().name(format!("ppsolve-{index}"));
            pool.helpers.push(builder.spawn(move || shared.serve(index)).map_err(|cause| {
                error!(OutOfMemory, "cannot start {threads} threads ({cause}); lower the threads option")
            })?);
        }
        // A thread allocates as it starts, which must not fall into the first solve.
        pool.run(&|_| {});
        Ok(pool)
    }

    pub fn threads(&self) -> usize {
        self.helpers.len() + 1
    }

    /// Whether jobs run at the same time, so that one may wait for another.
    pub fn has_helpers(&self) -> bool {
        !self.helpers.is_empty() && self.process == std::process::id()
    }

    /// Calls `job(index, &mut workers[index])` on every thread, and waits for all.
    pub fn each<W: Send>(&mut self, workers: &mut [W], job: impl Fn(usize, &mut W) + Sync) {
        assert_eq!(workers.len(), self.threads());
        let first = std::sync::atomic::AtomicPtr::new(workers.as_mut_ptr());
        // SAFETY: each index is in bounds and goes to one thread, while `workers` is borrowed.
        self.run(&|index| job(index, unsafe { &mut *first.load(Ordering::Relaxed).add(index) }));
    }

    /// Gives every thread an even, contiguous share of `0..count`.
    pub fn split<W: Send>(
        &mut self,
        workers: &mut [W],
        count: usize,
        job: impl Fn(Range<usize>, &mut W) + Sync,
    ) {
        let threads = self.threads();
        self.each(workers, |index, worker| job(share(count, threads, index), worker));
    }

    fn run(&mut self, job: Job) {
        if !self.has_helpers() {
            return (0..self.threads()).for_each(job);
        }
        let shared = &*self.shared;
        shared.busy.store(self.helpers.len(), Ordering::Relaxed);
        // SAFETY: this call neither returns nor unwinds before every helper is done with the job.
        shared.start(Some(unsafe { std::mem::transmute::<Job, Job<'static>>(job) }));
        shared.attempt(job, 0);
        let mut state = shared.wait(&shared.finished, || shared.busy.load(Ordering::Acquire) == 0);
        let panic = std::mem::take(&mut *state).panic;
        drop(state);
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            return self.helpers.drain(..).for_each(std::mem::forget);
        }
        self.shared.start(None);
        for helper in self.helpers.drain(..) {
            // Helpers catch their jobs' panics, so there is nothing to report.
            let _ = helper.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_visited_once_in_every_round() {
        let mut pool = Pool::new(5).unwrap();
        let mut sums = [0; 5];
        for round in 0..500 {
            pool.split(&mut sums, 13, |items, sum| *sum += items.sum::<usize>());
            if round % 100 == 0 {
                std::thread::sleep(5 * SPIN);
            }
        }
        assert_eq!(sums, [3, 12, 21, 19, 23].map(|sum| 500 * sum));
    }

    #[test]
    fn a_panic_reaches_the_caller_and_the_pool_lives() {
        let mut pool = Pool::new(3).unwrap();
        for culprit in 0..3 {
            let attempt =
                AssertUnwindSafe(|| pool.each(&mut [(); 3], |index, ()| assert_ne!(index, culprit)));
            assert!(catch_unwind(attempt).is_err());
        }
        let mut seen = [0; 3];
        pool.each(&mut seen, |index, seen| *seen = index);
        assert_eq!(seen, [0, 1, 2]);
    }
}

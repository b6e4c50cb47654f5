//! What faer works with: scratch memory and threads.

use faer::Par;
use faer::dyn_stack::{MemBuffer, StackReq};

use crate::error::{Error, Result, error};
use crate::room;

/// Threads pay for their hand-overs once a factorisation has this many operations for each entry.
const DENSE_ENOUGH: f64 = 400.0;

pub fn scratch(request: StackReq) -> Result<MemBuffer> {
    room::ensure_fits(request.size_bytes())?;
    MemBuffer::try_new(request).map_err(|_| room::refused(request.size_bytes()))
}

pub fn too_big<E>(_: E) -> Error {
    error!(OutOfMemory, "the factors are too big for memory; use an iterative method")
}

/// The threads worth using for a factor of so many entries and multiplications.
pub fn useful(threads: usize, entries: usize, work: f64) -> usize {
    if work > DENSE_ENOUGH * entries as f64 { threads } else { 1 }
}

/// Runs `work` on threads that end with it. One thread is the caller's, and starts no pool.
pub fn on_threads<R: Send>(threads: usize, work: impl FnOnce(Par) -> R + Send) -> Result<R> {
    if threads == 1 {
        return Ok(work(Par::Seq));
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
    pool.build_scoped(|thread| thread.run(), |pool| pool.install(|| work(Par::rayon(threads)))).map_err(
        |cause| error!(OutOfMemory, "cannot start {threads} threads ({cause}); lower the threads option"),
    )
}

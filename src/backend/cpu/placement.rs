//! Keeping a helper off its caller's core.
//!
//! In a virtual machine Linux takes a halted core for a busy one, and wakes a thread beside its waker. The two
//! then take turns there, and the balancer seldom sees both ready at once.

#[cfg(target_os = "linux")]
mod system {
    /// A bit for each core.
    type Mask = [u64; 16];

    unsafe extern "C" {
        safe fn sched_getcpu() -> i32;
        fn sched_getaffinity(thread: i32, bytes: usize, mask: &mut Mask) -> i32;
        fn sched_setaffinity(thread: i32, bytes: usize, mask: &Mask) -> i32;
    }

    /// Where this thread runs.
    pub fn core() -> usize {
        sched_getcpu() as usize
    }

    /// Moves this thread if it runs on `taken` and may use a core for each of `threads`. It stays unbound.
    pub fn keep_off(taken: usize, threads: usize) {
        let mut allowed = Mask::default();
        // SAFETY: the masks are as long as the calls are told, and 0 is this thread.
        unsafe {
            if core() != taken
                || taken >= 8 * size_of::<Mask>()
                || sched_getaffinity(0, size_of::<Mask>(), &mut allowed) != 0
                || allowed.iter().map(|word| word.count_ones() as usize).sum::<usize>() < threads
            {
                return;
            }
            let mut others = allowed;
            others[taken / 64] &= !(1 << (taken % 64));
            sched_setaffinity(0, size_of::<Mask>(), &others);
            sched_setaffinity(0, size_of::<Mask>(), &allowed);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn core() -> usize {
        0
    }

    pub fn keep_off(_taken: usize, _threads: usize) {}
}

pub use system::{core, keep_off};

#[cfg(all(test, target_os = "linux"))]
mod tests {
    #[test]
    fn a_thread_that_has_moved_may_still_use_all_its_cores() {
        let mask = || {
            let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
            status.lines().find(|line| line.starts_with("Cpus_allowed:")).unwrap().to_owned()
        };
        let before = mask();
        for threads in [1, 2, 5000] {
            super::keep_off(super::core(), threads);
            assert_eq!(mask(), before);
        }
    }
}

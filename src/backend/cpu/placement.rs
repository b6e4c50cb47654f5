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

    /// Takes a core out of this thread's affinity, if that has one for each of `threads`.
    ///
    /// `given_up` is the core that the last call took out, which the thread gets back.
    pub fn keep_off(core: usize, threads: usize, given_up: &mut Option<usize>) {
        let mut allowed = Mask::default();
        // SAFETY: the mask is as long as the calls are told, and 0 is this thread.
        unsafe {
            if sched_getaffinity(0, size_of::<Mask>(), &mut allowed) != 0 {
                return;
            }
            if let Some(core) = given_up.take() {
                allowed[core / 64] |= 1 << (core % 64);
            }
            let count: usize = allowed.iter().map(|word| word.count_ones() as usize).sum();
            if count >= threads && allowed.get(core / 64).is_some_and(|word| word >> (core % 64) & 1 == 1) {
                allowed[core / 64] &= !(1 << (core % 64));
                *given_up = Some(core);
            }
            sched_setaffinity(0, size_of::<Mask>(), &allowed);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn core() -> usize {
        0
    }

    pub fn keep_off(_core: usize, _threads: usize, _given_up: &mut Option<usize>) {}
}

pub use system::{core, keep_off};

#[cfg(all(test, target_os = "linux"))]
mod tests {
    #[test]
    fn a_thread_gives_up_a_core_only_if_it_has_enough_and_gets_it_back() {
        let mask = || {
            let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
            status.lines().find(|line| line.starts_with("Cpus_allowed:")).unwrap().to_owned()
        };
        let (before, core, mut given_up) = (mask(), super::core(), None);
        let cores: u32 =
            before[13..].chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones).sum();
        super::keep_off(core, 2, &mut given_up);
        assert_eq!([given_up == Some(core), super::core() != core, mask() != before], [cores >= 2; 3]);
        super::keep_off(core, 5000, &mut given_up);
        assert_eq!((mask(), given_up), (before, None));
    }
}

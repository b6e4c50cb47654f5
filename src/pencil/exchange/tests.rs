//! The exchanges on a channel that leads back to this rank, with copies that happen as late as they may.
#![allow(unsafe_code)]

use std::collections::VecDeque;

use super::*;

const METHODS: [Method; 3] = [Method::Pairwise, Method::Overlapped, Method::Neighbor];

/// What is sent to a peer comes back from it, once it is waited for, the latest message first.
#[derive(Default)]
struct Mirror {
    receives: Vec<(usize, *mut [u8])>,
    sends: VecDeque<*const [u8]>,
    peers: usize,
}

// SAFETY: the test stays on one thread.
unsafe impl Send for Mirror {}

impl Channel for Mirror {
    unsafe fn receive(&mut self, _: usize, bytes: *mut [u8]) -> Result<()> {
        self.receives.push((self.receives.len(), bytes));
        Ok(())
    }

    unsafe fn send(&mut self, _: usize, bytes: *const [u8]) -> Result<()> {
        self.sends.push_back(bytes);
        Ok(())
    }

    unsafe fn start_neighbors(
        &mut self,
        from: *const u8,
        to: *mut u8,
        spans: &dyn Fn(usize) -> [Range<usize>; 2],
    ) -> Result<()> {
        for [out, arriving] in (0..self.peers).map(spans) {
            self.sends.push_back(std::ptr::slice_from_raw_parts(from.wrapping_add(out.start), out.len()));
            self.receives.push((
                0,
                std::ptr::slice_from_raw_parts_mut(to.wrapping_add(arriving.start), arriving.len()),
            ));
        }
        Ok(())
    }

    fn arrival(&mut self) -> Result<Option<usize>> {
        Ok(self.receives.pop().zip(self.sends.pop_back()).map(|((index, to), from)| {
            // SAFETY: the terms of `send` and `receive`.
            unsafe { (*to).copy_from_slice(&*from) };
            index
        }))
    }

    fn finish(&mut self) -> Result<()> {
        while self.arrival()?.is_some() {}
        Ok(())
    }
}

/// A line of points, whose copies wait on a queue as a GPU's wait on a stream.
#[derive(Default)]
struct Deferred {
    from: Vec<f64>,
    to: Vec<f64>,
    requested: Vec<(usize, *mut [f64])>,
    unloading: Vec<(usize, *const [f64])>,
}

impl Cargo<f64> for Deferred {
    fn request(&mut self, chunk: Block, points: Range<usize>, store: &mut [f64]) {
        store.fill(f64::NAN);
        self.requested.push((chunk.start[0] + points.start, store));
    }

    fn load(&mut self, chunk: Block, points: Range<usize>, store: &mut [f64]) {
        let first = chunk.start[0] + points.start;
        assert_eq!(self.requested.remove(0), (first, std::ptr::from_mut(store)));
        store.copy_from_slice(&self.from[first..][..points.len()]);
    }

    fn unload(&mut self, chunks: [Block; 2], points: Range<usize>, store: &[f64]) {
        self.unloading.push((chunks[1].start[0] + points.start, store));
    }

    fn keep(&mut self, _: Block) {}

    fn settle(&mut self) {
        for (first, store) in self.unloading.drain(..) {
            // SAFETY: the store stays as it is until now.
            self.to[first..][..store.len()].copy_from_slice(unsafe { &*store });
        }
    }
}

/// A peer for each piece of a line between these cuts.
fn exchange(cuts: &[usize], method: Method, limit: usize) -> Exchange<f64> {
    let peer = |pair: &[usize]| Peer { rank: 0, chunks: [Block::whole([1; 3]).with(0, pair[0]..pair[1]); 2] };
    let route = Route { ends: Default::default(), peers: cuts.windows(2).map(peer).collect() };
    Exchange::new(route, Protocol { method, limit }, 1)
}

#[test]
fn copies_may_be_deferred_to_the_points_where_the_exchange_waits_for_them() {
    for (method, limit) in METHODS.into_iter().flat_map(|method| [(method, 56), (method, 1 << 30)]) {
        let mut exchange = exchange(&[0, 30, 31, 100], method, limit);
        exchange.channel = Some(Box::new(Mirror { peers: 3, ..Mirror::default() }));
        let mut stores = Stores::new([&exchange].into_iter(), &mut Budget::new(0).unwrap()).unwrap();
        let mut cargo =
            Deferred { from: (1..=100).map(f64::from).collect(), to: vec![0.0; 100], ..Deferred::default() };
        let mut traffic = Traffic::default();
        exchange.run(Way::There, Round::ONLY, &mut stores, &mut cargo, &mut traffic).unwrap();
        assert_eq!(cargo.to, cargo.from, "{method:?}");
        assert_eq!((traffic.bytes, traffic.messages), (800, if limit == 56 { 5 + 1 + 10 } else { 3 }));
    }
}

#[test]
fn no_limit_lets_a_message_pass_the_range_of_an_int() {
    let len = 5 << 28;
    for method in METHODS {
        assert!(
            exchange(&[0, len], method, usize::MAX).piece_len(len) * size_of::<f64>() <= i32::MAX as usize
        );
    }
    let overlapped = exchange(&[0, len], Method::Overlapped, usize::MAX);
    assert_eq!((overlapped.messages, overlapped.store_lens), (6, [len; 2]));
}

#[test]
fn pairwise_stores_are_one_chunk_at_most() {
    let stores = |len| exchange(&[0, len, 2 * len], Method::Pairwise, 1 << 30).store_lens;
    assert_eq!([stores(10_000), stores(1 << 20)], [[5000; 2], [1 << 15; 2]]);
}

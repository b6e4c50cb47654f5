//! Host arrays at the ends of an exchange.

use std::ops::Range;

use crate::backend::{Packer, View};
use crate::pencil::Cargo;
use crate::problem::Block;

pub struct Arrays<'a, T> {
    pub packer: &'a mut dyn Packer<T>,
    /// The blocks that `from` and `to` hold.
    pub blocks: [Block; 2],
    /// Without it `to` holds the first block, and each chunk that comes replaces the one that went.
    pub from: Option<View<&'a [T]>>,
    pub to: View<&'a mut [T]>,
}

impl<T> Cargo<T> for Arrays<'_, T> {
    fn load(&mut self, chunk: Block, points: Range<usize>, store: &mut [T]) {
        let from = self.from.unwrap_or(self.to.borrow());
        self.packer.pack(from.window(chunk.within(&self.blocks[0])), points, store);
    }

    fn unload(&mut self, chunks: [Block; 2], points: Range<usize>, store: &[T]) {
        let end = usize::from(self.from.is_some());
        self.packer.unpack(store, self.to.borrow_mut().window(chunks[end].within(&self.blocks[end])), points);
    }

    fn keep(&mut self, chunk: Block) {
        if let Some(from) = self.from {
            let [source, target] = self.blocks.map(|block| chunk.within(&block));
            self.packer.copy(from.window(source), self.to.borrow_mut().window(target));
        }
    }
}

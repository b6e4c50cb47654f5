//! The solver on many ranks.

pub mod answers;
pub mod blocks;
mod faults;
mod traffic;
#[path = "../../support/world.rs"]
mod world;

use mpi::collective::SystemOperation;
use mpi::topology::Color;
use mpi::traits::{Communicator, CommunicatorCollectives};

pub use self::world::{World, on_ranks};

impl World {
    pub fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    pub fn size(&self) -> usize {
        self.0.size() as usize
    }

    pub fn max(&self, own: f64) -> f64 {
        let mut all = 0.0;
        self.0.all_reduce_into(&own, &mut all, SystemOperation::max());
        all
    }

    pub fn sum(&self, own: &[f64]) -> Vec<f64> {
        let mut all = own.to_vec();
        self.0.all_reduce_into(own, &mut all[..], SystemOperation::sum());
        all
    }

    pub fn split(&self, colour: usize) -> Self {
        Self(self.0.split_by_color(Color::with_value(colour as i32)).unwrap())
    }
}

//! The solver on many ranks. Each test starts this program again under `mpirun`.

mod answers;
mod blocks;
mod faults;
#[path = "../../support/mpirun.rs"]
mod mpirun;
mod traffic;

use mpi::collective::SystemOperation;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator, CommunicatorCollectives};

const INSIDE: &str = "PP_TEST_RANK";

pub struct World(SimpleCommunicator);

impl World {
    pub fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    pub fn size(&self) -> usize {
        self.0.size() as usize
    }

    #[allow(unsafe_code)]
    pub fn handle(&self) -> i32 {
        // SAFETY: the communicator is live.
        unsafe { mpi::ffi::RSMPI_Comm_c2f(self.0.as_raw()) }
    }

    pub fn max(&self, own: f64) -> f64 {
        let mut all = 0.0;
        self.0.all_reduce_into(&own, &mut all, SystemOperation::max());
        all
    }

    pub fn split(&self, colour: usize) -> Self {
        Self(self.0.split_by_color(Color::with_value(colour as i32)).unwrap())
    }
}

/// Runs the calling test's body on each number of ranks.
pub fn on_ranks(counts: &[usize], body: impl FnOnce(&World)) {
    if std::env::var_os(INSIDE).is_some() {
        // The other ranks would wait for this one, so a failure ends the process, and the launcher the job.
        std::panic::set_hook(Box::new(|failure| {
            eprintln!("{failure}");
            std::process::exit(1);
        }));
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
        return body(&World(universe.world()));
    }
    let test = std::thread::current().name().unwrap().to_owned();
    for &ranks in counts {
        let mut command = mpirun::mpirun(ranks, std::env::current_exe().unwrap());
        let output = command.args(["--exact", &test, "--nocapture"]).env(INSIDE, "1").output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success(), "on {ranks} ranks: {}\n{err}", output.status);
        assert_eq!(out.matches("1 passed").count(), ranks, "{out}{err}");
    }
}

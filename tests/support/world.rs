//! Running a test's body on several ranks, by starting the test program again under `mpirun`.

#[path = "mpirun.rs"]
mod mpirun;

use mpi::topology::SimpleCommunicator;
use mpi::traits::AsRaw;

const INSIDE: &str = "PP_TEST_RANK";
/// What each rank prints before the body and after it.
const MARKS: [&str; 2] = ["<body>", "</body>"];
/// Open MPI 4.1 has races in `MPI_Init` and `MPI_Finalize` (its issues 13428 and 10117), which end
/// about one launch in some thousands with a signal. Only such a launch is made again.
const LAUNCHES: usize = 3;

pub struct World(pub SimpleCommunicator);

impl World {
    #[allow(unsafe_code)]
    pub fn handle(&self) -> i32 {
        // SAFETY: the communicator is live.
        unsafe { mpi::ffi::RSMPI_Comm_c2f(self.0.as_raw()) }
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
        println!("{}", MARKS[0]);
        body(&World(universe.world()));
        return println!("{}", MARKS[1]);
    }
    let test = std::thread::current().name().unwrap().to_owned();
    for &ranks in counts {
        // A shell adds to what the launcher preloads.
        let mut command = mpirun::mpirun(ranks, "sh");
        let start = "LD_PRELOAD=\"$LD_PRELOAD $PP_TEST_PRELOAD\" exec \"$@\"";
        command.args(["-c", start, "sh"]).arg(std::env::current_exe().unwrap());
        command.envs(std::env::var("PP_OPTIONS").map(|options| ("PP_OPTIONS", options)));
        command.args(["--exact", &test, "--nocapture"]).env(INSIDE, "1");
        for launch in 1.. {
            let output = command.output().unwrap();
            let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
            let [begun, ended] = MARKS.map(|mark| out.matches(mark).count());
            let is_killed = output.status.code().is_none_or(|code| code > 128);
            if !(is_killed && (begun == 0 || ended == ranks) && launch < LAUNCHES) {
                assert!(
                    output.status.success() && ended == ranks,
                    "on {ranks} ranks: {}\n{out}{err}",
                    output.status
                );
                break;
            }
        }
    }
}

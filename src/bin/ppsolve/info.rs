//! `ppsolve info`.

use serde_json::json;

use crate::{Report, world};

pub fn run() -> Report {
    let version = env!("CARGO_PKG_VERSION");
    let sets = ppsolve::instruction_sets();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mpi = world::library();
    let features: Vec<_> = ["cli"].into_iter().chain(mpi.is_some().then_some("mpi")).collect();
    let mut text = format!(
        "ppsolve {version}\n\
         features         {}\n\
         instruction set  {} (this processor has {})\n\
         cores            {cores}\n\
         MPI              {}\n\
         GPUs             not in this build\n\n\
         Options for --set, pp_set_option and PP_OPTIONS, the default first:",
        features.join(", "),
        sets[0],
        sets.join(", "),
        mpi.as_deref().unwrap_or("not in this build")
    );
    let mut options = Vec::new();
    for option in ppsolve::options() {
        text += &format!("\n  {:<15}{}\n  {:<15}{}", option.key(), option.values(), "", option.help());
        options.push(json!({ "key": option.key(), "values": option.values(), "help": option.help() }));
    }
    let json = json!({
        "version": version,
        "features": features,
        "instruction_set": sets[0],
        "instruction_sets": sets,
        "cores": cores,
        "mpi": mpi,
        "gpus": [],
        "options": options,
    });
    Report { text, json, passed: true }
}

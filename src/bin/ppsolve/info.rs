//! `ppsolve info`.

use serde_json::json;

use crate::Report;

pub fn run() -> Report {
    let version = env!("CARGO_PKG_VERSION");
    let sets = ppsolve::instruction_sets();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut text = format!(
        "ppsolve {version}\n\
         features         cli\n\
         instruction set  {} (this processor has {})\n\
         cores            {cores}\n\
         MPI              not in this build\n\
         GPUs             not in this build\n\n\
         Options for --set, pp_set_option and PP_OPTIONS, the default first:",
        sets[0],
        sets.join(", ")
    );
    let mut options = Vec::new();
    for option in ppsolve::options() {
        text += &format!("\n  {:<15}{}\n  {:<15}{}", option.key(), option.values(), "", option.help());
        options.push(json!({ "key": option.key(), "values": option.values(), "help": option.help() }));
    }
    let json = json!({
        "version": version,
        "features": ["cli"],
        "instruction_set": sets[0],
        "instruction_sets": sets,
        "cores": cores,
        "mpi": null,
        "gpus": [],
        "options": options,
    });
    Report { text, json, passed: true }
}

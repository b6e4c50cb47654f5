//! What `solve --case`, `verify`, `bench` and `info` print.

use crate::sandbox::Sandbox;

#[test]
fn verify_gives_the_pittpack_tables_to_six_digits_and_lestandi_at_second_order() {
    let report = Sandbox::new().json("verify --up-to 128");
    assert_eq!(report["passed"], true);
    let rows = report["results"].as_array().unwrap();
    let errors = |keep: &dyn Fn(&serde_json::Value) -> bool, decimals: usize| -> Vec<String> {
        rows.iter()
            .filter(|row| keep(row))
            .map(|row| format!("{:.decimals$e}", row["error"].as_f64().unwrap()))
            .collect()
    };
    let pittpack = errors(&|row| row["case"] != "flux" && row["size"][0] == 128, 5);
    assert_eq!(pittpack, ["2.30811e-4", "1.24261e-4", "1.27925e-3", "5.32106e-4", "2.00822e-4"]);
    let lestandi = errors(&|row| row["bc"] == "DD-NN" && row["centring"] == "node", 4);
    assert_eq!(lestandi, ["7.9967e-4", "2.0002e-4", "5.0010e-5"]);
    for centring in ["cell", "node", "cell,node", "node,cell", "cell,node,cell", "node,cell,node"] {
        let series = rows.iter().filter(|row| row["case"] == "flux" && row["centring"] == centring);
        let orders: Vec<f64> = series.filter_map(|row| row["order"].as_f64()).collect();
        assert!(
            !orders.is_empty() && orders.iter().all(|order| (order - 2.0).abs() < 0.03),
            "{centring}: {orders:?}"
        );
    }
}

#[test]
fn verify_passes_in_f32() {
    assert!(
        Sandbox::new()
            .run("verify --up-to 128 --set precision=f32")
            .ends_with("30 of 30 grids as expected\n")
    );
}

#[test]
fn a_case_prints_its_error_and_time() {
    let sandbox = Sandbox::new();
    let text = sandbox.run("solve --case mixed --size 128,128,128");
    assert!(text.contains("rms error      1.24261e-4") && text.contains("solve seconds"), "{text}");
    for rest in [
        "neumann --size 96,97 --set nullspace=pin",
        "flux --size 90,91 --shift 30 --set centring=node",
        "periodic --size 101",
    ] {
        let report = sandbox.json(&format!("solve --case {rest}"));
        let rms = report["rms_error"].as_f64().unwrap();
        assert!((1e-5..1e-3).contains(&rms), "{report}");
        assert_eq!(
            report["largest_error"].as_f64().map(|largest| largest > rms),
            (report["bc"] != "PP").then_some(true)
        );
    }
}

#[test]
fn bench_reports_stages_that_add_up() {
    let report = Sandbox::new().json("bench --size 40,30 --repeats 3 --set threads=2 --set precision=f32");
    let mean = |stage: &str| report["seconds"][stage]["mean"].as_f64().unwrap();
    assert!(
        mean("solve") > 0.0
            && (mean("forward") + mean("tridiagonal") + mean("backward") - mean("solve")).abs() < 1e-12
    );
    assert!(report["bc"] == "NN-DD" && report["threads"] == 2 && report["precision"] == "f32", "{report}");
}

#[test]
fn plan_answers_for_a_trillion_points_on_16384_ranks() {
    let sandbox = Sandbox::new();
    for (bc, low) in [("NN-NN-DD", false), ("PP-PP-PP", true)] {
        let options = if low { "--set exchange=pairwise --set memory=low" } else { "" };
        let plan = sandbox.json(&format!("plan --size 8192,8192,16384 --bc {bc} --ranks 16384 {options}"));
        let fields = |name: &str| plan[name].as_f64().unwrap() / (8.0 * 64.0 * 64.0 * 16384.0);
        assert_eq!(fields("field_bytes_per_rank"), 1.0);
        assert!((1.9..=2.5).contains(&fields("bytes_sent_per_rank")), "{plan}");
        assert!(!low || fields("bytes_held_per_rank") <= 1.0 + 1.0 / 128.0 + 0.1, "{plan}");
    }
    let text = sandbox.run("plan --size 96,96,64 --ranks 6 --split xy");
    assert!(text.contains("6, as 2 x 3 x 1") && text.contains("48 x 32 x 64"), "{text}");
    sandbox.fails("plan --size 8,8 --ranks 6 --split 2,2", "product must be the 6 ranks");
    sandbox.fails("plan --size 8,8 --ranks 6 --split z", "2D grid does not have");
    sandbox.fails("plan --size 8,8 --ranks 6 --split q", "axes to cut");
    sandbox.fails("plan --size 8,8 --ranks 0", "--ranks");
    sandbox.fails("bench --size 8,8 --scaling weak --ranks 1,2", "mpirun -n 2");
}

#[test]
fn info_names_the_instruction_set_and_every_option() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.json("info")["instruction_set"], ppsolve::instruction_sets()[0]);
    let text = sandbox.run("info");
    assert!(ppsolve::options().iter().all(|option| text.contains(option.help())));
}

#[test]
fn progress_shows_on_a_terminal() {
    let (code, out, _) = Sandbox::new()
        .shell("TERM=xterm script -qec 'stty cols 80 rows 24; \"$P\" verify --up-to 128' /dev/null");
    assert!(code == Some(0) && out.contains("/30 dirichlet on 64 x 64 x 64"), "{out}");
}

#[test]
fn bad_arguments_name_their_cause() {
    let sandbox = Sandbox::new();
    sandbox.fails("solve --case mixed --size 8,0,8", "axis 1 is 0");
    sandbox.fails("solve --case mixed --size 2,2,2,2", "1, 2 or 3");
    sandbox.fails("solve --case mixed --size 100000,100000,100000", "too big for memory");
    sandbox.fails("solve --case mixed --size 8 --shift -1", "0 or more");
    sandbox.fails("solve --case nothing --size 8", "dirichlet");
    sandbox.fails("solve --case mixed --size 8 --set threads", "equals sign");
    sandbox.fails("solve --rhs f.npy --bc DD", "--output");
    sandbox.fails("bench --size 4294967296,4294967296", "overflows");
    sandbox.fails("bench --size 8,8 --bc DD", "needs 4");
    if !cfg!(feature = "cuda") {
        sandbox.fails("verify --set backend=cuda", "not in this build");
    }
    sandbox.fails("bench --size 8,8 --set method=cg", "--methods");
    sandbox.fails("plan --size 8,8 --ranks 2 --set method=cg", "needs iteration");
    sandbox.fails("verify --set centring=node", "leave them out");
}

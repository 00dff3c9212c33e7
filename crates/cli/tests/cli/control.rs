use std::io::{BufRead, BufReader, Write};

use crate::{Shell, lag_csv};

fn with_model(system: &str, fit: &str) -> Shell {
    let shell = Shell::new();
    shell.ok(&format!(
        "simulate --system {system} --transitions 10000 --seed 3 -o pairs.csv"
    ));
    shell.ok(&format!(
        "fit pairs.csv --states x1,x2 --next x1_next,x2_next {fit} -o m.json"
    ));
    shell
}

const FROM_THE_CORNER: &str = "--system van-der-pol --from 3,3";

/// How a run of the controller on `m.json` went.
#[derive(Debug, PartialEq)]
struct Run {
    cost: f64,
    final_state: [f64; 2],
}

impl Run {
    fn of(shell: &Shell, flags: &str) -> Self {
        let report = shell.json(&format!("control m.json {flags}"));
        Self {
            cost: report["cost"].as_f64().unwrap(),
            final_state: [0, 1].map(|i| report["final_state"][i].as_f64().unwrap()),
        }
    }

    /// The largest entry of the final state's distance from `target`.
    fn miss(&self, target: [f64; 2]) -> f64 {
        let [a, b] = [0, 1].map(|i| (self.final_state[i] - target[i]).abs());
        a.max(b)
    }
}

#[test]
fn both_methods_match_nonlinear_mpc_and_keep_their_limits() {
    // IPOPT on the paper's Euler model.
    const REFERENCE_COST: f64 = 134.77;
    let shell = with_model("van-der-pol", "--inputs u");

    for method in ["mpc", "policy"] {
        let task = format!("--method {method} {FROM_THE_CORNER}");
        let run = Run::of(&shell, &format!("{task} --plot run.svg"));
        assert!(
            (run.cost / REFERENCE_COST - 1.0).abs() < 0.01,
            "{method}: {run:?}"
        );
        assert!(run.miss([0.0; 2]) < 0.02, "{method}: {run:?}");

        shell.ok(&format!(
            "control m.json {task} --u-min=-2 --u-max 2 --du-max 0.7 -o run.csv"
        ));
        let mut inputs = vec![0.0];
        inputs.extend(shell.rows("run.csv").iter().map(|row| row[4]));
        assert!(inputs.iter().any(|u| (u + 2.0).abs() < 1e-9));
        assert!(inputs.iter().all(|u| u.abs() <= 2.0));
        assert!(inputs.windows(2).all(|u| (u[1] - u[0]).abs() <= 0.7));
    }

    let solved = Run::of(
        &shell,
        &format!("--method policy {FROM_THE_CORNER} --save-policy p.json"),
    );
    let loaded = Run::of(&shell, &format!("--load-policy p.json {FROM_THE_CORNER}"));
    assert_eq!(loaded, solved);
}

#[test]
fn mpc_reaches_a_target_rejects_a_load_and_rides_a_bound() {
    let shell = with_model("van-der-pol", "--inputs u");
    let run = |flags: &str| Run::of(&shell, &format!("{FROM_THE_CORNER} {flags}"));

    let target = [1.0, 2.0 / 3.0];
    assert!(run(&format!("--target 1,{}", target[1])).miss(target) < 0.01);
    assert!(run("--disturbance 0.5").miss([0.0; 2]) > 0.1);
    assert!(run("--disturbance 0.5 --offset-free").miss([0.0; 2]) < 0.01);

    // Without the bound, x1 falls to -1.25.
    shell.ok("control m.json --system van-der-pol --from 0,3 --x-min=-1,-inf -o run.csv");
    let rows = shell.rows("run.csv");
    let lowest = rows.iter().map(|row| row[2]).fold(0.0, f64::min);
    assert!((lowest + 1.0).abs() < 0.01, "{lowest}");
}

#[test]
fn the_papers_variants_are_a_flag_away() {
    let range = "--x-range -3.5:3.5,-6:6";
    let grid = format!("--inputs u --features gaussian:9 {range}");
    let shell = with_model(
        &format!("van-der-pol {range}"),
        &format!("{grid} --decoder expectation --ridge 0"),
    );
    let cost = |flags: &str| Run::of(&shell, &format!("{FROM_THE_CORNER} {flags}")).cost;

    assert!((cost("--paper") - 136.1).abs() < 1.5);
    let frozen = cost("--paper --steps 60");
    let relinearized = cost("--relinearize --steps 60");
    assert!(relinearized < frozen, "{relinearized} against {frozen}");

    shell.ok(&format!(
        "fit pairs.csv --states x1,x2 --next x1_next,x2_next --model markov {grid} -o m.json"
    ));
    assert!(cost("--method policy --paper") < 200.0);
}

#[test]
fn several_inputs_and_outputs_alone_can_be_controlled() {
    let shell = with_model("two-input", "--inputs u1,u2");
    for method in ["mpc", "policy"] {
        let run = Run::of(
            &shell,
            &format!("--method {method} --system two-input --from 2,-2"),
        );
        assert!(run.miss([0.0; 2]) < 0.02, "{method}: {run:?}");
    }

    shell.ok("simulate --system duffing --episodes 100 --steps 50 --x-range -2:2 -o log.csv");
    shell.ok("fit log.csv --states x1 --inputs u --time t --delays 1 -o m.json");
    assert!(Run::of(&shell, "--system duffing --from 1,0").miss([0.0; 2]) < 0.02);

    shell.ok("fit log.csv --states x1 --inputs u --delays 3 --features identity -o m.json");
    let refusal = shell.feed("control m.json --method policy --stdio", b"");
    assert!(refusal.code == Some(1) && refusal.err.contains("use MPC"));
}

#[test]
fn stdio_answers_each_line_at_once_and_survives_bad_ones() {
    let shell = Shell::new();
    shell.write("log.csv", lag_csv(1.0, 50));
    shell.ok("fit log.csv --states y --inputs u --model linear --features identity -o m.json");
    let mut child = shell
        .command("control m.json --stdio --horizon 1 --r 1 --u-min=-1 --u-max 1")
        .spawn()
        .unwrap();
    let (mut stdin, mut answers) = (
        child.stdin.take().unwrap(),
        BufReader::new(child.stdout.take().unwrap()).lines(),
    );
    let long = vec![b'1'; 3 << 20];
    // With one step ahead and unit weights, the best input is −y / 4.
    let dialogue: [(&[u8], f64); 9] = [
        (b"1", -0.25),
        (b"nan", -0.25),
        (b"", -0.25),
        (b"1,2", -0.25),
        (b"\xff", -0.25),
        (&long, -0.25),
        (b"50", -1.0),
        (b"1e308", -1.0),
        (b" -0.4\r", 0.1),
    ];
    for (line, expected) in dialogue {
        stdin.write_all(&[line, b"\n"].concat()).unwrap();
        assert!((answers.next().unwrap().unwrap().parse::<f64>().unwrap() - expected).abs() < 1e-9);
    }
    drop(stdin);
    let output = child.wait_with_output().unwrap();
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.success()
            && warnings.matches("holding the last input").count() == 5
            && warnings.contains("outside the range")
    );
}

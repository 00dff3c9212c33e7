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

/// The cost of a run, and the largest entry of its final state's distance from `target`.
fn outcome(shell: &Shell, flags: &str, target: [f64; 2]) -> (f64, f64) {
    let report = shell.json(&format!("control m.json {flags}"));
    let miss = |i: usize| (report["final_state"][i].as_f64().unwrap() - target[i]).abs();
    (report["cost"].as_f64().unwrap(), miss(0).max(miss(1)))
}

#[test]
fn both_methods_match_nonlinear_mpc_and_keep_their_limits() {
    let (shell, plant) = (
        with_model("van-der-pol", "--inputs u"),
        "--system van-der-pol --from 3,3",
    );
    for method in ["mpc", "policy"] {
        let (cost, miss) = outcome(
            &shell,
            &format!("--method {method} {plant} --plot run.svg"),
            [0.0; 2],
        );
        assert!(
            (cost / 134.77 - 1.0).abs() < 0.01 && miss < 0.02,
            "{method}: {cost} {miss}"
        );
        shell.ok(&format!(
            "control m.json --method {method} {plant} --u-min=-2 --u-max 2 --du-max 0.7 -o run.csv"
        ));
        let inputs: Vec<f64> = [0.0]
            .into_iter()
            .chain(shell.rows("run.csv").iter().map(|row| row[4]))
            .collect();
        assert!(
            inputs.iter().any(|u| (u + 2.0).abs() < 1e-9)
                && inputs
                    .windows(2)
                    .all(|u| u[1].abs() <= 2.0 && (u[1] - u[0]).abs() <= 0.7)
        );
    }
    let target = [1.0, 2.0 / 3.0];
    assert!(outcome(&shell, &format!("{plant} --target 1,{}", target[1]), target).1 < 0.01);
    assert!(outcome(&shell, &format!("{plant} --disturbance 0.5"), [0.0; 2]).1 > 0.1);
    assert!(
        outcome(
            &shell,
            &format!("{plant} --disturbance 0.5 --offset-free"),
            [0.0; 2]
        )
        .1 < 0.01
    );
    // Without the bound, x1 falls to -1.25.
    shell.ok("control m.json --system van-der-pol --from 0,3 --x-min=-1,-inf -o run.csv");
    assert!(
        (shell
            .rows("run.csv")
            .iter()
            .map(|row| row[2])
            .fold(0.0, f64::min)
            + 1.0)
            .abs()
            < 0.01
    );
    let saved = outcome(
        &shell,
        &format!("--method policy {plant} --save-policy p.json"),
        [0.0; 2],
    );
    assert_eq!(
        outcome(&shell, &format!("--load-policy p.json {plant}"), [0.0; 2]),
        saved
    );
}

#[test]
fn the_papers_variants_are_a_flag_away() {
    let grid = "--inputs u --features gaussian:9 --x-range -3.5:3.5,-6:6";
    let (shell, plant) = (
        with_model(
            "van-der-pol --x-range -3.5:3.5,-6:6",
            &format!("{grid} --decoder expectation --ridge 0"),
        ),
        "--system van-der-pol --from 3,3",
    );
    let (frozen, relinearized) = (
        outcome(&shell, &format!("--paper {plant}"), [0.0; 2]).0,
        outcome(
            &shell,
            &format!("--relinearize {plant} --steps 60"),
            [0.0; 2],
        )
        .0,
    );
    assert!(
        (frozen - 136.1).abs() < 1.5 && relinearized < frozen,
        "{frozen} {relinearized}"
    );
    shell.ok(&format!(
        "fit pairs.csv --states x1,x2 --next x1_next,x2_next --model markov {grid} -o m.json"
    ));
    assert!(
        outcome(
            &shell,
            &format!("--method policy --paper {plant}"),
            [0.0; 2]
        )
        .0 < 200.0
    );
}

#[test]
fn several_inputs_and_outputs_alone_can_be_controlled() {
    let shell = with_model("two-input", "--inputs u1,u2");
    for method in ["mpc", "policy"] {
        assert!(
            outcome(
                &shell,
                &format!("--method {method} --system two-input --from 2,-2"),
                [0.0; 2]
            )
            .1 < 0.02
        );
    }
    shell.ok("simulate --system duffing --episodes 100 --steps 50 --x-range -2:2 -o log.csv");
    shell.ok("fit log.csv --states x1 --inputs u --time t --delays 1 -o m.json");
    assert!(outcome(&shell, "--system duffing --from 1,0", [0.0; 2]).1 < 0.02);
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

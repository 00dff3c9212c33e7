//! State-space models through the command.

use approx::assert_abs_diff_eq;

use crate::Shell;

const STATE_SPACE: &str = "--states y --inputs u --model state-space -o m.json";

/// A log of `x⁺ = 0.8 x + 0.4 u` with the input five rows late. The sensor errs by up to `noise`,
/// and is read on every `period`-th row.
fn delayed_lag(noise: f64, period: usize) -> String {
    let input = |k: usize| ((k / 4) as f64).powi(2).sin();
    let mut text = "y,u\n".to_owned();
    let mut x = 0.0;
    for k in 0..1500usize {
        if k % period == 0 {
            let error = noise * (0.7 * (k * k) as f64).sin();
            text += &(x + error).to_string();
        }
        text += &format!(",{}\n", input(k));
        x = 0.8 * x + 0.4 * input(k.saturating_sub(5));
    }
    text
}

#[test]
fn a_fit_finds_the_pole_the_gain_the_dead_time_and_the_noise() {
    let shell = Shell::new();
    shell.write("log.csv", delayed_lag(0.05, 1));
    shell.write("clean.csv", delayed_lag(0.0, 1));
    shell.ok(&format!("fit log.csv --units 0 {STATE_SPACE}"));

    let report = shell.json("inspect m.json --plot steps.svg");
    let number = |path: &str| report.pointer(path).unwrap().as_f64().unwrap();
    assert_eq!(number("/state_space/order"), 1.0);
    assert_eq!(number("/state_space/dead_times/0"), 5.0);
    assert_abs_diff_eq!(number("/eigenvalues/0/0"), 0.8, epsilon = 0.005);
    assert_abs_diff_eq!(number("/state_space/steady_gains/0/0"), 2.0, epsilon = 0.02);
    assert!(shell.read("steps.svg").contains("<svg"));

    // The noise reaches the outputs of the model, whichever of its two terms holds it.
    let noise = number("/process_noise/0").hypot(number("/measurement_noise/0"));
    assert_abs_diff_eq!(noise, 0.05 / 2f64.sqrt(), epsilon = 0.005);
    assert!(shell.rmse("m.json clean.csv --warmup 20") < 0.01);
}

#[test]
fn a_drift_is_told_in_words_and_the_printed_fit_gives_the_same_model() {
    let shell = Shell::new();
    let mut text = "y,u\n".to_owned();
    for (row, line) in delayed_lag(0.05, 1).lines().skip(1).enumerate() {
        let (y, u) = line.split_once(',').unwrap();
        text += &format!("{},{u}\n", y.parse::<f64>().unwrap() + 0.002 * row as f64);
    }
    shell.write("log.csv", text);
    let tuned = shell.ok("tune log.csv --states y --inputs u --units 0 --budget 2 -o m.json");

    let words = "a trend of 0.002 in y for each row";
    assert!(shell.ok("inspect m.json").out.contains(words));
    let report = shell.json("inspect m.json");
    assert_eq!(report["disturbance"][0]["kind"], "trend");
    let gain = report["state_space"]["steady_gains"][0][0].as_f64();
    assert_abs_diff_eq!(gain.unwrap(), 2.0, epsilon = 0.02);

    let searched = shell.read("m.json");
    let line = tuned.out.lines().last().unwrap();
    shell.ok(line.trim_start_matches("liftline "));
    assert_eq!(shell.read("m.json"), searched);
}

#[test]
fn sizes_that_are_given_are_kept() {
    let shell = Shell::new();
    shell.write("log.csv", delayed_lag(0.05, 1));
    let sizes = "--order 3 --units 2 --dead-time 4";
    shell.ok(&format!("fit log.csv {sizes} {STATE_SPACE}"));

    let shape = &shell.json("inspect m.json")["state_space"];
    assert_eq!([&shape["order"], &shape["units"]], [3, 2]);
    assert_eq!(shape["dead_times"][0], 4);
}

#[test]
fn rows_without_a_reading_are_fitted_and_not_set_aside() {
    let shell = Shell::new();
    shell.write("log.csv", delayed_lag(0.0, 3));
    shell.write("clean.csv", delayed_lag(0.0, 1));
    let sizes = "--order 1 --units 0 --dead-time 5";
    shell.ok(&format!("fit log.csv {sizes} {STATE_SPACE}"));

    assert!(shell.rmse("m.json clean.csv --warmup 20") < 1e-4);
}

#[test]
fn a_search_keeps_to_the_warm_up_and_tells_the_time_of_a_control_step() {
    let shell = Shell::new();
    shell.write("log.csv", delayed_lag(0.05, 1));
    let narrowed = "--warmup 3 --no-feedthrough --budget 0.5";
    let printed = shell.ok(&format!(
        "tune log.csv --states y --inputs u {narrowed} -o m.json"
    ));

    let report = shell.json("inspect m.json");
    assert!(report["warmup"].as_u64().unwrap() <= 3);
    assert_eq!(report["delays"]["feedthrough"], false);
    assert!(printed.out.contains("control"), "{}", printed.out);
}

#[test]
fn flags_that_do_not_suit_the_model_are_refused_by_name() {
    let shell = Shell::new();
    shell.write("log.csv", delayed_lag(0.05, 1));
    let refusals = [
        ("--model linear --order 2", "--order"),
        ("--model state-space --features poly:2", "features"),
        ("--model state-space --dead-time 1,2", "--dead-time"),
        ("--model linear --disturbance walk", "--disturbance"),
        ("--model state-space --disturbance drift", "periodic:ROWS"),
        (
            "--model state-space --disturbance walk --refine",
            "--refine",
        ),
    ];

    for (flags, named) in refusals {
        let line = format!("fit log.csv --states y --inputs u {flags} -o m.json");
        let outcome = shell.feed(&line, b"");
        assert_ne!(outcome.code, Some(0), "{flags}");
        assert!(outcome.err.contains(named), "{flags}: {}", outcome.err);
    }
}

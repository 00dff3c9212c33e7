use approx::assert_abs_diff_eq;

use crate::{Shell, lag, lag_csv};

const LINEAR: &str = "--states y --inputs u --model linear --features identity -o m.json";

#[test]
fn the_defaults_give_an_accurate_model() {
    let shell = Shell::new();
    shell.ok("simulate --system van-der-pol --episodes 200 --steps 100 --seed 1 -o log.csv");
    shell.ok("simulate --system van-der-pol --episodes 10 --seed 2 --x-range -3:3 -o test.csv");
    assert!(shell.read("log.csv").starts_with("episode,t,x1,x2,u\n"));
    assert_eq!(shell.rows("log.csv").len(), 20_000);

    let fitted = shell.ok("fit log.csv --states x1,x2 --inputs u --time t -o m.json");
    assert!(fitted.out.contains("--features"));
    assert_eq!(shell.json("inspect m.json")["dt"], 0.1);

    let error = shell.rmse("m.json test.csv -o p.csv --plot p.svg");
    assert!(error < 0.01);
    assert!(shell.rmse("m.json test.csv --no-relift") > 10.0 * error);
    assert!(shell.read("p.svg").contains("predicted"));
    assert_eq!(shell.rows("p.csv").len(), 1000);
}

#[test]
fn no_transition_crosses_a_file_an_episode_a_gap_or_a_missing_value() {
    let shell = Shell::new();
    let part = |episode: usize, first_time: usize, start: f64| {
        let mut text = String::new();
        for ((y, u), t) in lag(start, 20).into_iter().zip(first_time..) {
            text += &format!("{episode},{t},{y},{u}\n");
        }
        text
    };

    let header = "episode,t,y,u\n";
    let first = part(0, 0, 5.0);
    let new_episode = part(1, 20, -7.0);
    let after_gap = part(1, 100, 9.0);
    let missing = "1,120,,0.3\n";
    let after_missing = part(1, 121, 4.0);
    let parts = [
        header,
        &first,
        &new_episode,
        &after_gap,
        missing,
        &after_missing,
    ];
    shell.write("a.csv", parts.concat());
    shell.write("b.csv", [header, &part(1, 141, -8.0)].concat());

    let fitted = shell.ok(&format!("fit a.csv b.csv --time t {LINEAR}"));
    assert!(fitted.out.contains("100 rows used, 1 set aside"));

    let report = shell.json("inspect m.json");
    let pole = report["eigenvalues"][0][0].as_f64().unwrap();
    assert_eq!(report["fit"]["samples"], 95);
    assert_abs_diff_eq!(pole, 0.5, epsilon = 1e-12);
}

#[test]
fn every_spelling_of_the_data_gives_the_same_model() {
    let shell = Shell::new();
    let text = lag_csv(1.0, 50);
    shell.write("plain.csv", &text);
    shell.ok(&format!("fit plain.csv {LINEAR}"));
    let expected = shell.read("m.json");

    let decimal_commas = text.replace(',', ";").replace('.', ",");
    let european = format!("Run 7\n\n{decimal_commas}").replace('\n', "\r\n");
    let with_tabs = format!("\u{feff}{}", text.replace(',', "\t"));
    let utf16: Vec<u8> = with_tabs
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();

    let line = format!("fit - {LINEAR}").replace("--states y", "--states Y");
    for bytes in [european.as_bytes(), &utf16] {
        assert_eq!(shell.feed(&line, bytes).code, Some(0));
        assert_eq!(shell.read("m.json"), expected);
    }
}

#[test]
fn a_log_too_long_to_hold_is_fitted_whole() {
    let shell = Shell::new();
    shell.write("long.csv", lag_csv(1.0, 1_100_000));
    shell.write("test.csv", lag_csv(3.0, 100));
    shell.ok(&format!("fit long.csv --input-delays 1 {LINEAR}"));
    assert_eq!(shell.json("inspect m.json")["fit"]["samples"], 1_099_998);
    assert!(shell.rmse("m.json test.csv") < 1e-9);
}

#[test]
fn every_kind_of_fit_is_reachable_and_predicts() {
    let shell = Shell::new();
    let sampling = "--transitions 400 --x-range -1:1 --u-range -1:1 --dt 0.3";
    shell.ok(&format!(
        "simulate --system duffing {sampling} -o pairs.csv"
    ));

    let options = [
        "--features rbf:10+spline:5",
        "--features fourier:8 --width 2",
        "--features tanh:8+saturation:3+friction:1",
        "--features harmonics:2 --model linear",
        "--features gaussian:5 --decoder fitted",
        "--features gaussian:6 --decoder expectation --x-range -1.5:1.5",
        "--features poly:2 --loss l1",
        "--loss linf",
        "--loss worst-case",
        "--features poly:2 --stable",
        "--features poly:2 --rank 8",
        "--features poly:3 --factorization orthogonal --ridge 1e-9",
        "--forget 0.99",
        "--model markov",
        "--model markov --features hats:4 --actions 2",
        "--model markov --features cells:8 --loss count --actions 1",
        "--model markov --features voronoi:40 --actions 1",
        "--model markov --features hats:3 --actions 2 --loss worst-case",
    ];

    for option in options {
        shell.ok(&format!(
            "fit pairs.csv --states x1,x2 --inputs u --next x1_next,x2_next {option} -o m.json"
        ));
        let error = shell.rmse("m.json pairs.csv --next x1_next,x2_next");
        let ignores_input = option.contains("--actions 1");
        let limit = if ignores_input { 0.25 } else { 0.12 };
        assert!(error < limit, "{option}: {error}");
    }
}

#[test]
fn weights_silence_the_rows_that_they_are_zero_on() {
    const SPOILT_ROW: usize = 7;

    let mut text = "y,u,w\n".to_owned();
    for (k, (y, u)) in lag(1.0, 30).into_iter().enumerate() {
        if k == SPOILT_ROW {
            text += &format!("{y},99,0\n");
        } else {
            text += &format!("{y},{u},1\n");
        }
    }

    let shell = Shell::new();
    shell.write("log.csv", text);
    shell.write("test.csv", lag_csv(2.0, 30));
    shell.ok(&format!("fit log.csv --weights w {LINEAR}"));
    assert!(shell.rmse("m.json test.csv") < 1e-10);
}

#[test]
fn tune_prints_the_fit_command_that_gives_its_winner() {
    let shell = Shell::new();
    let sampling = "--episodes 4 --steps 200 --hold 4 --u-range 2:6 --measurement-noise 0.01";
    shell.ok(&format!("simulate --system duffing {sampling} -o log.csv"));
    let line = "tune log.csv --states x1 --inputs u --time t --rows 10: --budget 1 -o m.json";
    let printed = shell.ok(line).out;
    let tuned = shell.read("m.json");

    let command = printed.lines().last().unwrap();
    shell.write("m.json", "");
    shell.ok(command.strip_prefix("liftline ").unwrap());
    assert_eq!(shell.read("m.json"), tuned);
    assert!(shell.rmse("m.json log.csv --warmup 20") < 0.1);
}

#[test]
fn a_diverging_rollout_is_reported_with_its_step() {
    let shell = Shell::new();
    shell.write("growth.csv", "y\n1\n2\n4\n8\n16\n");
    shell.write("flat.csv", "y\n".to_owned() + &"1\n".repeat(100));
    shell.ok("fit growth.csv --states y --features identity -o m.json");

    let outcome = shell.feed("predict m.json flat.csv --json -o p.csv", b"");
    assert_eq!(outcome.code, Some(1));
    assert!(outcome.err.contains("diverged at step 24"), "{outcome:?}");
    assert!(outcome.out.is_empty());
    assert!(!shell.0.path().join("p.csv").exists());

    let one_step_error = shell.rmse("m.json flat.csv --horizon 1");
    assert_abs_diff_eq!(one_step_error, 1.0, epsilon = 1e-9);
    assert_eq!(shell.json("inspect m.json")["stable"], false);
}

#[test]
fn names_stay_text_in_every_output() {
    let shell = Shell::new();
    let text = lag_csv(1.0, 200).replacen("y,u", "=<script>y</script>,u&v", 1);
    shell.write("log.csv", text);
    shell.ok("fit log.csv --states 1 --inputs 2 -o m.json");
    shell.ok("predict m.json log.csv -o p.csv --plot p.svg");
    shell.ok("inspect m.json log.csv --plot s.svg");

    let table = shell.ok("compare log.csv --states 1 --inputs 2 --budget 0.2 -o r.html");
    let contenders = [
        "Markov chain",
        "Koopman, linear",
        "Koopman, bilinear",
        "State space",
        "Hold last value",
    ];
    for name in contenders {
        assert!(table.out.contains(name), "{name}");
    }

    assert!(shell.read("p.csv").contains(",'=<script>"));
    for file in ["p.svg", "s.svg", "r.html"] {
        let page = shell.read(file);
        assert!(
            page.contains("&lt;script") && !page.contains("<script"),
            "{file}"
        );
    }
}

#[test]
fn inspect_judges_stability_under_every_held_input() {
    // y⁺ = (0.5 + 0.7 u) y + u is stable at u = 0, and grows under u = 1.
    let shell = Shell::new();
    let mut text = "y,u\n".to_owned();
    let mut y = 0.0;
    for k in 0..200 {
        let u = f64::from(k * k).sin();
        text += &format!("{y},{u}\n");
        y = (0.5 + 0.7 * u) * y + u;
    }
    shell.write("log.csv", text);
    shell.ok("fit log.csv --states y --inputs u --features identity -o m.json");

    let report = shell.json("inspect m.json");
    assert_eq!(report["stable"], false);
    assert_abs_diff_eq!(
        report["held_input_radius"].as_f64().unwrap(),
        1.2,
        epsilon = 1e-3
    );
    // The constant is no mode of the plant, whose pole is 0.5 under the middle input.
    let time_scales = report["time_scales"].as_array().unwrap();
    assert_eq!(time_scales.len(), 1);
    assert_abs_diff_eq!(
        time_scales[0].as_f64().unwrap(),
        1.0 / 2f64.ln(),
        epsilon = 0.2
    );
}

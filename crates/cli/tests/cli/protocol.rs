//! The JSON lines of `control --stdio`.

use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::Value;

use crate::Shell;

/// A folder with the exact model of `y⁺ = 0.5 y + u + d`.
static SHELL: LazyLock<Shell> = LazyLock::new(|| {
    let mut text = "y,u,d\n".to_owned();
    let mut y = 0.0;
    for k in 0..80 {
        let (u, d) = (f64::from(k * k).sin(), f64::from(k * k * k).cos());
        text += &format!("{y},{u},{d}\n");
        y = 0.5 * y + u + d;
    }
    let shell = Shell::new();
    shell.write("log.csv", text);
    shell.ok("fit log.csv --states y --inputs u,d --model linear --features identity -o m.json");
    shell
});

fn answers(flags: &str, lines: &[impl AsRef<str>]) -> Vec<String> {
    let input: String = lines
        .iter()
        .flat_map(|line| [line.as_ref(), "\n"])
        .collect();
    let command = format!("control m.json --stdio --measured d {flags}");
    let outcome = SHELL.feed(&command, input.as_bytes());
    assert_eq!(outcome.code, Some(0), "{}", outcome.err);
    outcome.out.lines().map(str::to_owned).collect()
}

#[test]
fn each_field_has_its_effect_and_holds_until_the_next() {
    // With a free input and one step ahead, u = target − 0.5 y − d.
    let dialogue = [
        (
            r#"{"state": [1], "target": [2], "measured": [0.25]}"#,
            1.25,
            1.0,
        ),
        (r#"{"state": [2]}"#, 0.75, 2.0),
        (r#"{"state": [null], "applied": [0]}"#, 1.125, 1.25),
        (r#"{"state": [2], "measured": [[0], [1]]}"#, 1.0, 2.0),
        (r#"{"state": [2]}"#, 0.0, 2.0),
        (r#"{"state": [2], "target": [[9], [3], [4]]}"#, 1.0, 2.0),
        (r#"{"state": [3]}"#, 1.5, 3.0),
    ];
    let lines = dialogue.map(|(line, ..)| line);
    let answers = answers("--horizon 1 --r 1e-9", &lines);
    assert_eq!(answers.len(), dialogue.len());

    for (answer, (line, input, estimate)) in answers.iter().zip(dialogue) {
        let answer: Value = serde_json::from_str(answer).unwrap();
        let is_near =
            |key: &str, value: f64| (answer[key][0].as_f64().unwrap() - value).abs() < 1e-4;
        assert!(
            is_near("input", input) && is_near("estimate", estimate),
            "{line}: {answer}"
        );
        assert_eq!(answer["status"], "converged");
    }
}

fn line() -> impl Strategy<Value = String> {
    let values = vec![
        "[0.5]",
        "[-1]",
        "[null]",
        "null",
        "[1e308]",
        "[-1e300]",
        "[1e999]",
        "[NaN]",
        "[]",
        "[[]]",
        "[[1], [2]]",
        "[[1], [2, 3]]",
        "[1, 2]",
        "\"text\"",
        "{}",
        "7",
    ];
    let keys = vec!["state", "state", "target", "measured", "applied", "other"];
    let field =
        (select(keys), select(values)).prop_map(|(key, value)| format!("\"{key}\": {value}"));
    prop_oneof![
        6 => vec(field, 0..4).prop_map(|fields| format!("{{{}}}", fields.join(", "))),
        1 => "[{\\[\\]}0-9e,.\" -]{0,12}",
        1 => select(vec!["1", "1e308", "-1e308", "inf"]).prop_map(str::to_owned),
    ]
}

proptest! {
    #[test]
    fn no_lines_stop_the_loop_or_get_an_input_that_is_not_finite(
        lines in vec(line(), 1..20),
        flags in select(vec!["", "--offset-free", "--offset-free=0.5 --x-max 1", "--relinearize"]),
    ) {
        let answers = answers(&format!("--horizon 5 {flags}"), &lines);
        prop_assert_eq!(answers.len(), lines.len());

        for answer in answers {
            let input = match serde_json::from_str::<Value>(&answer) {
                Ok(Value::Object(fields)) => fields["input"][0].as_f64(),
                _ => answer.parse().ok(),
            };
            prop_assert!(input.is_some_and(f64::is_finite), "{answer}");
        }
    }
}

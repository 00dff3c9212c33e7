//! Controller files, checkpoints and logs of `control --stdio`.

use std::io::{BufRead, BufReader, Write};

use crate::{Shell, lag_csv};

/// A folder with `c.json`, an offset-free controller of `y⁺ = 0.5 y + u`.
fn with_controller() -> Shell {
    let shell = Shell::new();
    shell.write("log.csv", lag_csv(0.0, 80));
    shell.ok("fit log.csv --states y --inputs u --model linear --features identity -o m.json");
    shell.ok(
        "control m.json --target 1 --u-max 0.9 --du-max 0.2 --offset-free --save-controller c.json",
    );
    shell
}

fn readings(steps: std::ops::Range<u32>) -> String {
    let reading = |k: u32| format!("{}\n", 0.5 * f64::from(k).sin());
    steps.map(reading).collect()
}

#[test]
fn a_loop_that_is_killed_at_any_instant_goes_on_from_a_whole_checkpoint() {
    let shell = with_controller();
    let unbroken = shell
        .feed("control c.json --stdio", readings(0..4000).as_bytes())
        .out;
    let unbroken: Vec<&str> = unbroken.lines().collect();

    let mut steps = 0;
    for answers in 1..12 {
        let mut child = (shell
            .command("control c.json --stdio --checkpoint s.json")
            .spawn())
        .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        stdin
            .write_all(readings(steps..steps + 300).as_bytes())
            .unwrap();

        // It is still at work on the later lines when it is killed.
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        for k in steps..steps + answers {
            assert_eq!(lines.next().unwrap().unwrap(), unbroken[k as usize]);
        }
        child.kill().unwrap();
        child.wait().unwrap();

        let saved: serde_json::Value = serde_json::from_str(&shell.read("s.json")).unwrap();
        let reached = saved["run"]["steps"].as_u64().unwrap() as u32;
        assert!(reached >= steps + answers);
        steps = reached;
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_told_once_and_stops_nothing() {
    let shell = with_controller();
    let lines = readings(0..30);
    let plain = shell.feed("control c.json --stdio", lines.as_bytes());
    for flag in ["--checkpoint", "--log"] {
        let full = shell.feed(
            &format!("control c.json --stdio {flag} /dev/full"),
            lines.as_bytes(),
        );
        assert_eq!((full.code, &full.out), (Some(0), &plain.out));
        assert_eq!(
            full.err.matches("cannot write /dev/full").count(),
            1,
            "{}",
            full.err
        );
    }
}

#[test]
fn a_log_has_what_was_applied_and_gives_the_plant_back() {
    // In manual mode the plant gets other inputs than the answers. It moves on between two runs.
    let shell = with_controller();
    for start in [0.0, 3.0] {
        let (mut lines, mut applied) = (String::new(), "null".to_owned());
        for (y, u) in crate::lag(start, 40) {
            lines += &format!("{{\"state\": [{y}], \"applied\": {applied}}}\n");
            applied = format!("[{u}]");
        }
        shell.feed(
            "control c.json --stdio --log run.csv",
            (lines + "nonsense\n").as_bytes(),
        );
    }
    assert_eq!(shell.read("run.csv").lines().count(), 1 + 2 * 41);

    shell.ok("fit run.csv --states y --inputs u --model linear --features identity -o again.json");
    assert!(shell.rmse("again.json log.csv") < 1e-9);
}

#[test]
fn files_that_do_not_belong_together_are_refused() {
    let shell = with_controller();
    shell.feed("control c.json --stdio --checkpoint s.json", b"0\n");
    let before = shell.read("s.json");

    let refusals = [
        (
            "control m.json --stdio --checkpoint s.json",
            "another model or other settings",
        ),
        ("control c.json --stdio --horizon 50", "leave out --horizon"),
        (
            "control c.json --stdio --checkpoint m.json",
            "not a valid liftline checkpoint",
        ),
        ("control c.json --stdio --log log.csv", "other columns"),
        ("control c.json --stdio --log c.json", "would replace"),
        ("control c.json --rehearse --log run.csv", "--log"),
    ];
    for (line, cause) in refusals {
        let outcome = shell.feed(line, b"0\n");
        assert!(
            outcome.code != Some(0) && outcome.err.contains(cause),
            "{line}: {}",
            outcome.err
        );
    }
    assert_eq!(shell.read("s.json"), before);
    assert_eq!(
        shell.json("control c.json --rehearse --u-start 0")["stable"],
        true
    );
}

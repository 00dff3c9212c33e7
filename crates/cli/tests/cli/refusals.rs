use crate::{Shell, lag_csv};

#[test]
fn each_mistake_has_its_exit_code_and_names_its_remedy() {
    let shell = Shell::new();
    shell.write("log.csv", lag_csv(1.0, 40));
    shell.write("one.csv", "y,u\n1,2\n");
    shell.write("text.csv", "y,u\n1,2\n2,3\n3,oops\n4,5\n");
    shell.ok("fit log.csv --states y --inputs u --features identity --delays 2 -o m.json");
    let saved = shell.read("m.json");
    shell.write(
        "future.json",
        saved.replace("\"version\":2", "\"version\":7"),
    );
    shell.write("cut.json", &saved[..200]);
    let fit = |rest: &str| format!("fit log.csv --states y --inputs u -o m.json {rest}");
    let cases = [
        (
            "fit log.csv -o m.json".to_owned(),
            2,
            "the columns are: y, u",
        ),
        ("fit log.csv --states z -o m.json".to_owned(), 2, "\"z\""),
        (
            "fit absent.csv --states y -o m.json".to_owned(),
            1,
            "absent.csv",
        ),
        (
            "fit one.csv --states y -o m.json".to_owned(),
            1,
            "use more rows",
        ),
        (
            "fit text.csv --states y --inputs u -o m.json".to_owned(),
            1,
            "line 4",
        ),
        (
            "fit log.csv --states y -o log.csv".to_owned(),
            2,
            "another name",
        ),
        (
            "fit log.csv --states y -o nowhere/m.json".to_owned(),
            1,
            "create its folder",
        ),
        (fit("--features cubic"), 2, "poly:DEGREE"),
        (fit("--ridge=-1"), 2, "0 or more"),
        (fit("--rows 9:3"), 2, "START below END"),
        (fit("--loss l1 --ridge 1"), 2, "leave one of them out"),
        (
            fit("--model markov --features poly:2"),
            1,
            "probability distribution",
        ),
        (fit("--features poly:9 --delays 15"), 1, "past the limit"),
        (fit("--features identity --delays 50"), 1, "fewer delays"),
        (fit("--delays 99999999999"), 1, "past the limit"),
        (
            "predict m.json log.csv --warmup 1".to_owned(),
            2,
            "--warmup 3",
        ),
        (
            "predict m.json log.csv --warmup 40".to_owned(),
            1,
            "lower --warmup",
        ),
        (
            "predict m.json log.csv --states y,u".to_owned(),
            2,
            "the model has 1",
        ),
        ("inspect future.json".to_owned(), 1, "upgrade liftline"),
        (
            "inspect cut.json".to_owned(),
            1,
            "not a valid liftline model file",
        ),
        ("control m.json".to_owned(), 2, "--stdio"),
        ("control m.json --stdio --q 1,2".to_owned(), 2, "it takes 1"),
        (
            "control m.json --stdio --u-min 2 --u-max 1".to_owned(),
            2,
            "upper bound",
        ),
        (
            "control m.json --system duffing --from 1".to_owned(),
            2,
            "2 states",
        ),
        (
            "simulate --system duffing --episodes 99999999999".to_owned(),
            1,
            "past the limit",
        ),
    ];
    for (line, code, remedy) in cases {
        let outcome = shell.feed(&line, b"");
        assert!(
            outcome.code == Some(code) && outcome.err.contains(remedy) && outcome.out.is_empty(),
            "{line}: {outcome:?}"
        );
    }
    assert_eq!(shell.read("m.json"), saved);
}

#[test]
fn every_command_has_examples_and_completions() {
    let shell = Shell::new();
    let script = shell.ok("completions bash").out;
    for command in [
        "simulate", "fit", "tune", "predict", "inspect", "control", "compare",
    ] {
        assert!(
            shell
                .ok(&format!("{command} --help"))
                .out
                .contains(&format!("  liftline {command} "))
                && script.contains(command)
        );
    }
}

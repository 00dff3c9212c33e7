//! Outputs under a shell's pipes and redirections.
#![cfg(unix)]

use std::process::Command;

use crate::{Shell, lag_csv};

const FIT: &str = "fit log.csv --states y --inputs u --model linear --features identity";

/// Runs a line of `sh` in which `liftline` is the binary under test.
fn sh(shell: &Shell, line: &str) {
    let status = Command::new("sh")
        .args(["-c", &line.replace("liftline", "\"$LIFTLINE\"")])
        .env("LIFTLINE", env!("CARGO_BIN_EXE_liftline"))
        .current_dir(shell.0.path())
        .status();
    assert!(status.unwrap().success(), "{line}");
}

/// Runs a command whose standard output has lost its reader before the first line.
fn into_a_closed_pipe(shell: &Shell, line: &str) {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = shell.command(line).stdout(writer).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
}

#[test]
fn a_reader_that_stops_early_loses_no_file() {
    let shell = Shell::new();
    shell.write("log.csv", lag_csv(1.0, 5000));

    let lines = [
        "tune log.csv --rows :300 --states y --inputs u --budget 0.1 -o m.json",
        "predict m.json log.csv -o - --plot p.svg",
        "simulate --system duffing --transitions 200 -o pairs.csv",
        "fit pairs.csv --states x1,x2 --inputs u --next x1_next,x2_next -o d.json",
        "control d.json --system duffing --from 1,0 --steps 5 -o - --plot run.svg",
    ];
    for line in lines {
        into_a_closed_pipe(&shell, line);
    }
    assert!(shell.read("p.svg").contains("</svg>") && shell.read("run.svg").contains("</svg>"));
}

#[test]
fn every_name_of_a_descriptor_appends_to_the_file_behind_it() {
    let shell = Shell::new();
    sh(&shell, "ln -s /dev/stdout link.csv");
    let outputs = [
        "/dev/stdout >> all.csv",
        "/dev/fd/1 >> all.csv",
        "link.csv >> all.csv",
        "/dev/stderr 2>> all.csv",
        "/dev/fd/3 3>> all.csv",
    ];

    for output in outputs {
        shell.write("all.csv", "earlier\n");
        sh(
            &shell,
            &format!("liftline simulate --system duffing --transitions 3 -o {output}"),
        );
        let text = shell.read("all.csv");
        assert!(text.starts_with("earlier\nx1,x2,u"), "{output}: {text}");
        assert_eq!(text.lines().count(), 5, "{output}");
    }
}

#[test]
fn a_model_on_standard_output_has_no_summary_in_it() {
    let shell = Shell::new();
    shell.write("log.csv", lag_csv(1.0, 50));
    shell.ok(&format!("{FIT} -o m.json"));

    for name in ["-", "/dev/stdout", "/dev/fd/1"] {
        assert_eq!(
            shell.ok(&format!("{FIT} -o {name}")).out,
            shell.read("m.json")
        );
    }
}

#[test]
fn the_loop_ends_when_nobody_reads_its_answers() {
    let shell = Shell::new();
    shell.write("log.csv", lag_csv(1.0, 50));
    shell.ok(&format!("{FIT} -o m.json"));

    sh(
        &shell,
        "yes 0 | liftline control m.json --stdio | head -n 1 > first.txt",
    );
    assert_eq!(shell.read("first.txt").lines().count(), 1);
}

//! The layouts of instruments and serial monitors.

use crate::support::*;

/// A log of three rows under this `top`, each written by `row` from its number, `x` and `u`.
fn log(top: &str, row: impl Fn(usize, f64, f64) -> String) -> String {
    let rows = [(1.5, 0.25), (-2.0, 1.0), (0.5, -1.0)]
        .into_iter()
        .enumerate();
    rows.fold(top.to_owned(), |text, (k, (x, u))| {
        text + &row(k, x, u) + "\n"
    })
}

#[test]
fn each_layout_gives_the_same_numbers_under_the_same_names() {
    let keys = "Channels\t2\t\nSamples\t3\t3\nX0\t0.0\t0.0\n***End***\nX_Value\tx\tu\tComment\n";
    let settings = "X,x,u,Start,Increment,\nSequence,Volt,Volt,-1e-03,2e-05\n";
    for text in [
        log(keys, |_, x, u| format!("\t{x}\t{u}")),
        log(settings, |k, x, u| format!("{k},{x},{u},")),
        log("# t, x, u\n", |k, x, u| format!("{k} {x} {u}")),
        log("t,x,u\n", |k, x, u| format!("{k} {x} {u}")),
        log("# t x u\n", |k, x, u| format!("{k},{x},{u}")),
        log("12:00:00.000 -> x,u\n", |k, x, u| {
            format!("12:00:0{k}.100 -> {x},{u}")
        }),
        log("", |_, x, u| format!(">x:{x}\n>u:{u}")),
        log("", |k, x, u| {
            format!("At: 10:00:0{k}, x: {x}°C 68.0°F, u: {u}, x: 99")
        }),
        log("Source,x,u\nSecond,Value,Value\n", |k, x, u| {
            format!("{k},{x},{u}")
        }),
        log("t,x [C](Hourly),u [W](Hourly)\n", |k, x, u| {
            format!("{k},{x},{u}")
        }),
        log("Ready\n", |_, x, u| format!("x:{x},u:{u}")),
        log("", |_, x, u| format!("u = {u} V\tx = {x} m/s2")),
        log("", |k, x, u| {
            format!("[2024-01-31 12:00:0{k}.5] x: {x}°C u: {u}")
        }),
    ] {
        let found = read(&text, &select("x,u", "")).unwrap_or_else(|e| panic!("{text}{e}"));
        assert_eq!(
            states(&found),
            [[1.5, 0.25, -2.0, 1.0, 0.5, -1.0]],
            "{text}"
        );
    }
}

#[test]
fn a_monitors_stamp_is_the_time_and_a_message_ends_the_episode() {
    let mut text = log("", |k, x, u| format!("12:00:0{k}.000 -> x:{x} u:{u}"));
    text += "12:00:03.000 -> Rebooting\n12:00:04.000 -> x:7 u:8\n";
    let mut selection = select("x", "u");
    selection.time = Some("time".into());

    let found = read(&text, &selection).unwrap();
    assert_eq!((lengths(&found), found.summary.dt), (vec![3, 1], Some(1.0)));
    assert_noted(&found, "line 4");
}

#[test]
fn a_named_value_keeps_its_unit_and_is_refused_in_another() {
    let text = "Time: 0 ms x: 998 mV\nTime: 50 ms x: 999 mV\nTime: 100 ms x: 1.002 V\n";
    assert_eq!(columns(text), ["Time (ms)", "x (mV)"]);
    assert_refused(read(text, &select("x", "")), "\"1.002V\" is not a number");
}

#[test]
fn titles_that_come_again_begin_an_episode() {
    let segment = |day| {
        log(
            &format!("Date\t2020/01/0{day}\nX_Value\tx\tu\n"),
            |k, x, u| format!("{k}\t{x}\t{u}"),
        )
    };
    let found = read(segment(1) + &segment(2), &select("x", "u")).unwrap();
    assert_eq!(lengths(&found), [3, 3]);
}

#[test]
fn an_index_is_no_unit() {
    assert_refused(read("q,u\n1,2\n", &select("q[1]", "")), "no column");
}

#[test]
fn a_column_of_text_with_colons_is_no_serial_log() {
    let text = log("tag,x,u\n", |k, x, u| format!("run:{k},{x},{u}"));
    assert_eq!(columns(text), ["tag", "x", "u"]);
}

#[test]
fn a_name_wins_over_a_position_and_may_have_its_comment_mark() {
    let scope = log("x-axis,1,2\nsecond,Volt,Volt\n", |k, x, u| {
        format!("{k},{u},{x}")
    });
    for (selected, first) in [("2", 1.5), ("column2", 0.25), ("3", 1.5)] {
        assert_eq!(
            states(&read(&scope, &select(selected, "")).unwrap())[0][0],
            first
        );
    }

    let bag = log("%time,x,u\n", |k, x, u| format!("{k},{x},{u}"));
    assert_eq!(
        states(&read(bag, &select("%time", "")).unwrap()),
        [[0.0, 1.0, 2.0]]
    );
}

#[test]
fn an_unavailable_sensor_is_a_missing_value() {
    let found = read("x\n1\nunavailable\n2\n3\n", &select("x", "")).unwrap();
    assert_eq!(lengths(&found), [1, 2]);
}

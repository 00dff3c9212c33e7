//! Units, directions and spellings of time, and the choice of a time column.

use std::fmt::Display;

use liftline_data::{Finding, Log, ReadOptions, Selection, Source, TimeUnit};

use crate::support::*;

/// A log with these `times` under this `name`, whose state counts its rows.
fn table(name: &str, times: impl IntoIterator<Item = impl Display>) -> String {
    let rows = times.into_iter().enumerate();
    rows.fold(format!("{name};x\n"), |text, (k, time)| {
        format!("{text}{time};{k}\n")
    })
}

fn at(name: &str, times: impl IntoIterator<Item = impl Display>) -> Log {
    let mut selection = select("x", "");
    selection.time = Some(name.into());
    read(table(name, times), &selection).unwrap()
}

/// The log with whatever time column is detected, and the finding about it.
fn detected(text: String) -> (Log, Option<Finding>) {
    let source = Source::from_bytes("log", text, &ReadOptions::default()).unwrap();
    let mut layout = source
        .layout(&select("x", ""), &Selection::default())
        .unwrap();
    (
        source.read(&layout.selection).unwrap(),
        layout.findings.pop(),
    )
}

#[test]
fn names_show_their_unit_in_many_spellings() {
    for (name, dt) in [
        ("millis", 0.02),
        ("millis()", 0.02),
        ("TimeUS", 2e-5),
        ("time (hour)", 72_000.0),
        ("time_nsec", 2e-8),
        ("time_boot_ms", 0.02),
        ("Time [ms since boot]", 0.02),
        ("Elapsed Minutes", 1200.0),
        ("Time (elapsed ms)", 0.02),
        ("times", 20.0),
        ("h", 20.0),
    ] {
        assert_eq!(at(name, [0, 20, 40]).summary.dt, Some(dt), "{name}");
    }
}

#[test]
fn epoch_stamps_show_their_unit_by_their_size_and_keep_their_digits() {
    for (per_second, dt) in [(1_000_u64, 0.007), (1_000_000, 7e-6), (1_000_000_000, 7e-9)] {
        let log = at("t", (0..50).map(|k| 1_747_151_383 * per_second + 7 * k));
        assert_eq!((lengths(&log), log.summary.dt), (vec![50], Some(dt)));
        assert_noted(&log, "by their size");
    }

    let log = at("t", (0..50).map(|k| format!("1747151383.{:09}", 7 * k)));
    assert_eq!((log.summary.dt, log.summary.notes), (Some(7e-9), vec![]));
}

#[test]
fn day_numbers_are_days_where_their_step_shows_it() {
    for first in [739_282.0, 45_322.0] {
        let log = at(
            "t",
            (0..200).map(|k| format!("{:.8}", first + f64::from(k) / 1440.0)),
        );
        assert!((log.summary.dt.unwrap() - 60.0).abs() < 1e-3);

        let log = at("t", (0..200).map(|k| first + 0.01 * f64::from(k)));
        assert_eq!(log.summary.dt, Some(0.01));
        assert_noted(&log, "--time-unit day");
    }
}

#[test]
fn an_odd_period_in_assumed_seconds_is_told_and_the_option_settles_it() {
    assert_noted(&at("t", [0, 4000, 8000]), "a period of 4000 s");
    assert_eq!(at("t", [0, 3600, 7200]).summary.notes, []);

    let in_microseconds = options(|o| o.time_unit = Some(TimeUnit::Microseconds));
    let log = read_with(table("t", [0, 4000, 8000]), &timed(), &in_microseconds).unwrap();
    assert_eq!((log.summary.dt, log.summary.notes), (Some(0.004), vec![]));
}

#[test]
fn durations_and_dates_without_a_year() {
    for (times, dt) in [
        (
            ["0 days 23:59:59.5", "1 days 00:00:00", "1 days 00:00:00.5"],
            0.5,
        ),
        (["-1 days +23:59:00", "0 days", "0 days 00:01:00"], 60.0),
        (["23:00:00", "1 day, 0:00:00", "1 day, 1:00:00"], 3600.0),
        (
            ["12/31  23:00:00", "12/31  24:00:00", "01/01  01:00:00"],
            3600.0,
        ),
        (["02/28 12:00", "03/01 12:00", "03/02 12:00"], 86_400.0),
        (["02/28 12:00", "02/29 12:00", "03/01 12:00"], 86_400.0),
        (
            ["Jan 31 23:59:58", "Jan 31 23:59:59", "Feb  1 00:00:00"],
            1.0,
        ),
        (["31.01. 23:50", "01.02. 00:00", "01.02. 00:10"], 600.0),
        (
            ["2024/01/31/23:59", "2024/02/01/00:00", "2024/02/01/00:01"],
            60.0,
        ),
    ] {
        let log = at("t", times);
        assert_eq!(
            (lengths(&log), log.summary.dt),
            (vec![3], Some(dt)),
            "{times:?}"
        );
    }
}

#[test]
fn a_midnight_shows_the_order_of_day_and_month() {
    for (next_day, first) in [("04/02", "day"), ("03/03", "month")] {
        let evening = (20..24).map(|hour| format!("03/02/2024 {hour}:00"));
        let morning = (0..4).map(|hour| format!("{next_day}/2024 {hour}:00"));
        let log = at("t", evening.chain(morning));
        assert_eq!(lengths(&log), [8]);
        assert_noted(&log, &format!("with the {first} first"));
    }
}

#[test]
fn a_log_that_is_newest_first_is_turned_round_with_its_gaps() {
    let (log, _) = detected(table("time", [21, 20, 3, 2, 1]));
    assert_eq!(states(&log), [&[4.0, 3.0, 2.0][..], &[1.0, 0.0]]);
    assert_eq!(log.summary.dt, Some(1.0));
    assert_noted(&log, "time runs backwards");
}

#[test]
fn stamps_under_any_name_are_the_time_even_backwards_over_midnight() {
    let (log, _) = detected(table(
        "seen",
        [
            "00:00:01", "00:00:00", "23:59:59", "23:59:58", "23:59:57", "23:59:56",
        ],
    ));
    assert_eq!(states(&log), [[5.0, 4.0, 3.0, 2.0, 1.0, 0.0]]);
    for name in ["__time", "scope.time", "axis (second)"] {
        assert_eq!(
            detected(table(name, [0, 2, 4])).0.summary.dt,
            Some(2.0),
            "{name}"
        );
    }
}

#[test]
fn a_column_of_dates_belongs_to_the_clock_times_beside_it() {
    let stamps = [
        "2024-01-30;10:00",
        "2024-01-30;10:01",
        "2024-01-31;10:02",
        "2024-01-31;10:03",
    ];
    assert_eq!(lengths(&detected(table("Date;Time", stamps)).0), [2, 2]);
}

#[test]
fn a_mistyped_stamp_costs_its_row_and_not_the_time_column() {
    let stamp = |k| match k {
        25 => "36O5".to_owned(),
        20.. => (3580 + k).to_string(),
        _ => k.to_string(),
    };
    let (log, _) = detected(table("time_s", (0..30).map(stamp)));
    assert_eq!(lengths(&log), [20, 5, 4]);
    assert_noted(&log, "cannot be read (at log, line 27");
}

#[test]
fn a_time_column_that_cannot_be_used_is_told_with_the_cause() {
    for (times, words) in [
        (["early", "late", "later"], "cannot read \"early\""),
        (["5", "5", "5"], "does not advance"),
        (["01/02/2024", "01/03/2024", "01/04/2024"], "--date-order"),
    ] {
        let (log, finding) = detected(table("time", times));
        let is_told = matches!(&finding, Some(Finding::UnusedTimeColumn { cause, .. }) if cause.contains(words));
        assert!(is_told && log.summary.dt.is_none(), "{finding:?}");
    }
}

#[test]
fn a_change_of_rate_is_told_and_jitter_is_not_one() {
    let log = at("t", (0..30).map(|k| 5 * k).chain(150..180));
    assert_noted(&log, "from a period of 5.000e0 s to one of 1.000e0 s");

    let log = at("t", (0..200).map(|k| 10 * k + k * k % 3));
    assert!(
        log.summary
            .notes
            .iter()
            .all(|note| !note.to_string().contains("rate"))
    );
}

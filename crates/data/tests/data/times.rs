//! The time column.

use std::fmt::Display;

use liftline_data::{DateOrder, Log};

use crate::support::*;

fn table(times: impl IntoIterator<Item = impl Display>) -> String {
    times
        .into_iter()
        .fold("t;x\n".to_owned(), |text, time| format!("{text}{time};0\n"))
}

fn at(times: impl IntoIterator<Item = impl Display>) -> Log {
    read(table(times), &timed()).unwrap()
}

#[test]
fn gaps_and_reversals_split_wherever_they_are() {
    for (times, expected) in [
        (&[0, 50, 51, 52][..], &[1, 3][..]),
        (&[0, 1, 3, 4, 5], &[2, 3]),
        (&[0, 1, 100], &[2, 1]),
        (&[0, 1, 10, 11, 20, 21, 30, 31], &[2, 2, 2, 2]),
        (&[0, 1, 0, 1, 0, 1], &[2, 2, 2]),
        (&[0, 1, 2, 2, 3], &[3, 2]),
    ] {
        let log = at(times);
        assert_eq!(
            (lengths(&log).as_slice(), log.summary.dt),
            (expected, Some(1.0)),
            "{times:?}"
        );
    }
    assert_noted(
        &at([0, 1, 3, 4]),
        "1 gap in time began a new episode (at log, line 4)",
    );
}

#[test]
fn rounded_stamps_are_no_gaps_but_a_real_gap_among_them_is() {
    for period in [0.0125, 0.015, 1.0 / 60.0, 0.024, 1.0 / 30.0] {
        let rows = (0..400).filter(|k| !(200..203).contains(k));
        let log = at(rows.map(|k| format!("{:.2}", 0.001 + f64::from(k) * period)));
        assert_eq!(lengths(&log), [200, 197], "{period}");
        assert!((log.summary.dt.unwrap() / period - 1.0).abs() < 0.005);
        assert_noted(&log, "jitter");
    }
}

#[test]
fn frequent_but_uneven_losses_are_gaps() {
    let kept = [0, 1, 3, 5, 6, 7, 8, 9, 10, 12, 13, 15, 17, 18, 19, 20, 21];
    assert_eq!(at(kept).episodes.len(), 6);
}

#[test]
fn exact_stamps_give_an_exact_period_and_no_note() {
    let log = at((0..1000).map(|k| f64::from(k) * 0.1));
    assert_eq!((log.summary.dt, log.summary.notes), (Some(0.1), vec![]));
}

#[test]
fn stamps_coarser_than_the_sampling_are_refused() {
    assert_refused(
        read(table((0..30).map(|k| k / 10)), &timed()),
        "time does not advance",
    );
}

#[test]
fn dates_and_clock_times() {
    for (first, second, seconds) in [
        ("2024-02-28T23:59:59.9Z", "2024-02-29T00:00:00Z", 0.1),
        ("2023-12-31 23:59:59,75", "2024-01-01 00:00:00,25", 0.5),
        (
            "2024-03-31T01:59:00+01:00",
            "2024-03-31T03:00:00+0200",
            60.0,
        ),
        ("20240131T23:00:00", "20240201T00:00:00", 3600.0),
        ("2024/02/28", "2024/03/01", 172_800.0),
        ("28.02.2100", "01.03.2100", 86_400.0),
        ("12/03/2024 23:00", "13/03/2024 00:00", 3600.0),
        ("3/12/24 11:30 PM", "3/13/24 12:00 AM", 1800.0),
        ("01/02/2024 10:00:00", "01/02/2024 10:00:05", 5.0),
        ("31-Jan-2024 23:59:59", "01-Feb-2024 00:00:01", 2.0),
        ("March 1, 2024", "March 2, 2024", 86_400.0),
        ("23:59:59.5", "00:00:00.0", 0.5),
        ("01:59.8", "02:00.0", 0.2),
        ("9:59", "10:00", 60.0),
    ] {
        assert_eq!(at([first, second]).summary.dt, Some(seconds), "{first}");
    }
    assert_noted(&at(["9:59", "10:00"]), "hours and minutes");
    assert_noted(&at([45_363.5, 45_364.0]), "day numbers");
    assert_refused(
        read(table(["2023-02-28", "2023-02-29"]), &timed()),
        "line 3, column 1",
    );
    assert_refused(read(table(["10:00:00", "5"]), &timed()), "as a time");
}

#[test]
fn a_date_and_its_time_are_one_column_between_spaces() {
    let log = read(
        "t x\n2024-01-01 10:00:00 5\n2024-01-01 10:00:02 6\n",
        &timed(),
    )
    .unwrap();
    assert_eq!(
        (states(&log), log.summary.dt),
        (vec![vec![5.0, 6.0]], Some(2.0))
    );
}

#[test]
fn an_unclear_date_order_needs_the_option() {
    let text = table(["01/02/2024", "01/03/2024"]);
    assert_refused(read(&text, &timed()), "--date-order");
    for (order, days) in [(DateOrder::MonthFirst, 1.0), (DateOrder::DayFirst, 29.0)] {
        let log = read_with(&text, &timed(), &options(|o| o.date_order = Some(order))).unwrap();
        assert_eq!(log.summary.dt, Some(days * 86_400.0));
    }
}

#[test]
fn the_unit_in_the_name_scales_the_time() {
    for (header, dt) in [
        ("t (ms),x", 0.02),
        ("t [min],x", 1200.0),
        ("t,x\nh,m", 72_000.0),
    ] {
        let log = read(format!("{header}\n0,1\n20,2\n"), &timed()).unwrap();
        assert_eq!(log.summary.dt, Some(dt));
    }
}

//! Finding columns by name and number.

use liftline_data::Error;

use crate::support::*;

const TEXT: &str = "Time (s),Level (m),Level (ft),v,V,n,n,Flow (kg/(m s))\n1,2,3,4,5,6,7,8\n";

#[test]
fn every_resolved_name_selects_its_column_again() {
    for (wanted, name, value) in [
        ("time", "Time (s)", 1.0),
        ("level (FT)", "Level (ft)", 3.0),
        ("V", "V", 5.0),
        ("2", "Level (m)", 2.0),
        ("7", "column7", 7.0),
        ("flow", "Flow (kg/(m s))", 8.0),
    ] {
        let log = read(TEXT, &select(wanted, "")).unwrap();
        assert_eq!(log.summary.state_names, [name]);
        assert_eq!(states(&log), [[value]]);
        assert_eq!(states(&read(TEXT, &select(name, "")).unwrap()), [[value]]);
    }
}

#[test]
fn wrong_selections_are_usage_errors() {
    for (states, inputs, words) in [
        (
            "height",
            "",
            "no column \"height\"; its columns are \"Time (s)\", \"Level (m)\"",
        ),
        ("0", "", "no column \"0\""),
        ("9", "", "no column \"9\""),
        ("level", "", "any of 2 (\"Level (m)\"), 3 (\"Level (ft)\")"),
        ("n", "", "any of 6"),
        ("time", "1", "selected twice"),
        ("", "v", "at least one column"),
    ] {
        let result = read(TEXT, &select(states, inputs));
        assert!(result.as_ref().is_err_and(Error::is_usage));
        assert_refused(result, words);
    }
    assert!(
        !read("x\n1\nbad\n", &select("x", ""))
            .unwrap_err()
            .is_usage()
    );
}

#[test]
fn wrong_options_are_usage_errors() {
    for options in [
        options(|o| o.delimiter = Some('é')),
        options(|o| o.decimal = Some(';')),
        options(|o| o.encoding = Some("morse".into())),
    ] {
        assert!(
            read_with(TEXT, &select("1", ""), &options)
                .unwrap_err()
                .is_usage()
        );
    }
}

#[test]
fn states_inputs_and_successors_keep_the_order_asked_for() {
    let mut selection = select("b,a", "u");
    selection.next = vec!["d".into(), "c".into()];
    let log = read("a,b,u,c,d\n1,2,3,4,5\n,0,0,0,0\n6,7,8,9,10\n", &selection).unwrap();
    let transitions = log.transitions.unwrap();
    assert_eq!(transitions.states().as_flat(), [2.0, 1.0, 7.0, 6.0]);
    assert_eq!(transitions.inputs().as_flat(), [3.0, 8.0]);
    assert_eq!(transitions.next().as_flat(), [5.0, 4.0, 10.0, 9.0]);
    assert!(log.episodes.is_empty());
}

//! Frames are read as files are, whole or in excerpts.

use std::{io, ops::Range};

use liftline_data::{
    Account, Cells, Error, Excerpt, Frame, ReadOptions, Selection, Source, TimeUnit,
};
use proptest::{collection::vec, prelude::*};

use crate::support::*;

/// Rows of a time in milliseconds, a label and a state.
#[derive(Clone, Debug)]
struct Rows(Vec<(i64, u8, f64)>);

impl Frame for Rows {
    fn names(&self) -> Vec<String> {
        ["t", "run", "x"].map(String::from).to_vec()
    }

    fn rows(&self, _column: usize) -> usize {
        self.0.len()
    }

    fn cells(&self, column: usize, rows: Range<usize>) -> io::Result<Cells> {
        let rows = self.0[rows].iter();
        Ok(match column {
            0 => Cells::Times {
                unit: TimeUnit::Milliseconds,
                counts: rows.map(|row| Some(row.0)).collect(),
            },
            1 => Cells::Text(rows.map(|row| format!("run {}", row.1)).collect()),
            _ => Cells::Numbers(rows.map(|row| row.2).collect()),
        })
    }
}

fn labelled() -> Selection {
    let mut selection = timed();
    selection.episode = Some("run".into());
    selection
}

fn source(rows: &Rows) -> Source {
    Source::from_frame("log", rows.clone(), &ReadOptions::default()).unwrap()
}

#[test]
fn a_frame_that_fails_is_named() {
    struct Shrinking;

    impl Frame for Shrinking {
        fn names(&self) -> Vec<String> {
            vec!["x".to_owned()]
        }

        fn rows(&self, _column: usize) -> usize {
            3
        }

        fn cells(&self, _column: usize, _rows: Range<usize>) -> io::Result<Cells> {
            Ok(Cells::Numbers(vec![1.0]))
        }
    }

    let source = Source::from_frame("the tank", Shrinking, &ReadOptions::default()).unwrap();
    let message = source.read(&select("x", "")).unwrap_err().to_string();
    assert!(message.contains("the tank") && message.contains("changed its length"));
}

mod properties {
    use super::*;

    /// A log in which one row in about twenty has a gap before it, a new label or no value.
    fn logs() -> impl Strategy<Value = Rows> {
        vec(0..60u8, 30..2500).prop_map(|events| {
            let mut time = 0;
            let mut label = 0u8;
            let row = |(k, &event): (usize, &u8)| {
                time += if event == 0 { 2500 } else { 500 };
                label += u8::from(event == 1);
                (time, label, if event == 2 { f64::NAN } else { k as f64 })
            };
            Rows(events.iter().enumerate().map(row).collect())
        })
    }

    proptest! {
        #[test]
        fn a_frame_is_read_as_its_csv_file_is(rows in logs()) {
            let mut text = "t (ms),run,x\n".to_owned();
            for (time, label, x) in &rows.0 {
                text += &format!("{time},run {label},{x}\n");
            }

            let expected = read(text, &labelled()).unwrap();
            let log = source(&rows).read(&labelled()).unwrap();
            prop_assert_eq!(log.episodes, expected.episodes);
            prop_assert_eq!(log.summary.dt, expected.summary.dt);
            prop_assert_eq!(log.summary.rows_set_aside, expected.summary.rows_set_aside);
        }

        #[test]
        fn the_accounts_of_excerpts_add_up_to_the_whole(rows in logs(), shares in vec(0.0..1.0, 1..6)) {
            let count = rows.0.len();
            let mut cuts: Vec<_> = shares.iter().map(|share| (share * count as f64) as usize).collect();
            cuts.extend([0, count]);
            cuts.sort_unstable();

            let mut total = Account::default();
            for own in cuts.windows(2) {
                let first_row = own[0].saturating_sub(1);
                let excerpt = Excerpt {
                    lead: Box::new(rows.clone()),
                    rows: Box::new(Rows(rows.0[first_row..count.min(own[1] + 3)].to_vec())),
                    first_row,
                    own: own[0]..own[1],
                };
                let part = Source::from_excerpt("log".to_owned(), excerpt, &ReadOptions::default())?;
                total.merge(part.scan_part(&labelled(), |_| Ok::<(), Error>(()))?)?;
            }
            prop_assert_eq!(total.finish(&labelled())?, source(&rows).read(&labelled())?.summary);
        }
    }
}

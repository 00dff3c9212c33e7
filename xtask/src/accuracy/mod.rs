//! One and the same search on each public data set, scored on records that it never sees.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use liftline_calibration::{Design, Family, TuneSettings, tune, validation};
use liftline_data::{ReadOptions, Selection, Source};
use liftline_dynamics::Episode;
use liftline_features::Delays;
use liftline_models::{Embedder, Model};
use liftline_plot::format_number;
use serde_json::json;

use crate::python::Exchange;

/// Files, state columns, input columns and rows.
type Record = (
    &'static [&'static str],
    &'static [&'static str],
    &'static str,
    Range<usize>,
);

struct DataSet {
    name: &'static str,
    training: Record,
    tests: Vec<(&'static str, Record)>,
    warmup: usize,
    /// Scores are of the prediction this many steps ahead, if not of a free run.
    ahead: Option<usize>,
    /// Scores are multiplied by this.
    unit: f64,
    /// The delays of the linear baseline.
    baseline: Delays,
}

fn data_sets() -> [DataSet; 4] {
    let tanks = |state, input| {
        (
            &["cascaded_tanks/dataBenchmark.csv"][..],
            state,
            input,
            0..usize::MAX,
        )
    };
    let silverbox = |rows| (&["silverbox/SNLS80mV.csv"][..], &["V2"][..], "V1", rows);
    let dryer = |rows| (&["daisy/dryer.dat"][..], &["2"][..], "1", rows);
    let qube = |files| {
        (
            files,
            &["theta", "alpha"][..],
            "plant_input",
            500..usize::MAX,
        )
    };
    let set = |name, training, tests, warmup| DataSet {
        name,
        training,
        tests,
        warmup,
        ahead: None,
        unit: 1.0,
        baseline: Delays::new(10),
    };
    let silverbox_tests = vec![
        ("Silverbox, multisine (mV)", silverbox(105_712..127_400)),
        ("Silverbox, arrow (mV)", silverbox(100..40_575)),
    ];
    let qube_tests = vec![(
        "QUBE, θ and α 50 steps ahead (rad)",
        qube(&["qube/test_1.csv"][..]),
    )];
    [
        DataSet {
            unit: 1e3,
            baseline: Delays::new(4).with_feedthrough(true),
            ..set("silverbox", silverbox(40_650..105_712), silverbox_tests, 50)
        },
        set(
            "tanks",
            tanks(&["yEst"][..], "uEst"),
            vec![("Cascaded tanks (V)", tanks(&["yVal"], "uVal"))],
            50,
        ),
        set(
            "dryer",
            dryer(0..750),
            vec![("Hair dryer", dryer(750..1000))],
            20,
        ),
        DataSet {
            ahead: Some(50),
            ..set(
                "qube",
                qube(&["qube/train_1.csv", "qube/train_2.csv"]),
                qube_tests,
                50,
            )
        },
    ]
}

fn read(folder: &Path, (files, states, input, rows): &Record) -> Result<Vec<Episode>> {
    let mut selection = Selection::new(states.iter().copied(), [*input]);
    selection.rows = Some(rows.clone());
    let paths: Vec<_> = files.iter().map(|file| folder.join(file)).collect();
    Ok(Source::open(&paths, &ReadOptions::default())?
        .read(&selection)?
        .episodes)
}

impl DataSet {
    fn cell(&self, rmse: Option<Vec<f64>>) -> String {
        rmse.map_or_else(
            || "diverges".to_owned(),
            |rmse| {
                rmse.iter()
                    .map(|error| format_number(self.unit * error))
                    .collect::<Vec<_>>()
                    .join(", ")
            },
        )
    }

    fn score(&self, model: &Model, test: &[Episode]) -> String {
        self.cell(
            validation::score(model, test, self.warmup, self.ahead)
                .ok()
                .map(|score| score.rmse()),
        )
    }
}

/// Hands over the embedded states of `episodes`, each beside the input that acts on it.
fn export(
    exchange: &Exchange,
    name: &str,
    delays: Delays,
    episodes: &[Episode],
) -> Result<Vec<String>> {
    let put = |(k, episode): (usize, &Episode)| {
        let (samples, name) = (
            Embedder::embed(delays, std::slice::from_ref(episode))?,
            format!("{name}-{k}"),
        );
        let rows = faer::concat![
            [samples.states().as_mat()],
            [samples.inputs().as_mat()],
            [samples.next().as_mat()]
        ];
        exchange.put(&name, rows.transpose()).map(|()| name)
    };
    episodes.iter().enumerate().map(put).collect()
}

pub(crate) fn run(folder: &Path, peers: bool) -> Result<()> {
    let (exchange, sets) = (Exchange::new("accuracy")?, data_sets());
    let (mut rows, mut jobs, mut winners) = (Vec::new(), Vec::new(), Vec::new());
    for set in &sets {
        eprintln!("tuning on {}", set.name);
        let (start, training) = (Instant::now(), read(folder, &set.training)?);
        let winner = tune(&training, &TuneSettings::default(), |_| ())?.winner;
        let (design, model) = (&winner.design, winner.design.fit(&training)?.model);
        let seconds = start.elapsed().as_secs_f64();
        let delays = design.delays;
        let feedthrough = if delays.feedthrough() {
            ", feedthrough"
        } else {
            ""
        };
        let refined = if design.refinement.is_some() {
            ", refined"
        } else {
            ""
        };
        let description = format!(
            "{}, {}, {} state and {} input delays{feedthrough}{refined}",
            design.family,
            design.lifting,
            delays.states(),
            delays.inputs()
        );
        winners.push(vec![
            set.name.to_owned(),
            description,
            winner.parameters.to_string(),
            format_number(winner.error),
            format!("{seconds:.0}"),
        ]);
        let mut linear = Design::new(Family::Linear);
        linear.delays = set.baseline;
        let linear = linear.fit(&training)?.model;
        std::fs::write(
            exchange.0.join(format!("{}.json", set.name)),
            model.to_json()?,
        )?;
        let training = export(&exchange, set.name, delays, &training)?;
        for (name, record) in &set.tests {
            let test = read(folder, record)?;
            jobs.push(json!({
                "name": name, "model": set.name, "training": training, "test": export(&exchange, &format!("test-{}", rows.len()), delays, &test)?[0],
                "skip": set.warmup - delays.rows(), "ahead": set.ahead, "ridge": design.settings.ridge(),
            }));
            rows.push((
                set,
                vec![
                    (*name).to_owned(),
                    set.score(&model, &test),
                    set.score(&linear, &test),
                ],
            ));
        }
    }
    if peers {
        std::fs::write(exchange.0.join("jobs.json"), serde_json::to_string(&jobs)?)?;
        let mut scores: HashMap<String, Option<Vec<f64>>> = exchange.run("accuracy.py", &[])?;
        rows.iter_mut()
            .for_each(|(set, row)| row.push(set.cell(scores.remove(&row[0]).flatten())));
    }
    let header = [
        "test RMSE",
        "liftline tune",
        "linear baseline",
        "pykoop, same lifting",
    ];
    crate::print_table(
        &header[..3 + usize::from(peers)],
        &rows.into_iter().map(|(_, row)| row).collect::<Vec<_>>(),
    );
    crate::print_table(
        &[
            "data",
            "chosen model",
            "weights",
            "validation error",
            "seconds",
        ],
        &winners,
    );
    Ok(())
}

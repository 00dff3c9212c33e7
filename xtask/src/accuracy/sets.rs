//! The public data sets: their files, columns and splits.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::ValueEnum;
use liftline_data::{ReadOptions, Selection, Source};
use liftline_dynamics::Episode;
use liftline_features::Delays;
use liftline_plot::format_number;
use liftline_workflow::{Data, DataRequest};

const MILLI: f64 = 1e-3;
const MICRO: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Name {
    Silverbox,
    Tanks,
    Dryer,
    Qube,
    WienerHammerstein,
    BoucWen,
    Emps,
    GlassFurnace,
    BallAndBeam,
}

/// Some columns and rows of some files.
#[derive(Clone)]
pub(super) struct Record {
    files: &'static [&'static str],
    states: &'static [&'static str],
    inputs: &'static [&'static str],
    /// The 0-based data rows of each file, if not all.
    rows: Option<Range<usize>>,
}

/// A record that no search sees, which makes one row of the table.
pub(super) struct Test {
    pub(super) title: &'static str,
    pub(super) record: Record,
}

pub(super) struct DataSet {
    /// As `--set` spells it.
    pub(super) name: String,
    pub(super) training: Record,
    pub(super) tests: Vec<Test>,
    /// The rows at the start of a test record that are measured and not scored.
    pub(super) warmup: usize,
    /// Scores are of the prediction this many steps ahead, if not of a free run.
    pub(super) ahead: Option<usize>,
    /// The delays of the linear baseline.
    pub(super) baseline: Delays,
    /// The unit of the scores, in that of the files.
    unit: f64,
    /// Whether the table shows the mean RMSE of the outputs, instead of each.
    averaged: bool,
}

impl Record {
    fn new(
        files: &'static [&'static str],
        states: &'static [&'static str],
        inputs: &'static [&'static str],
    ) -> Self {
        Self {
            files,
            states,
            inputs,
            rows: None,
        }
    }

    fn rows(&self, rows: Range<usize>) -> Self {
        Self {
            rows: Some(rows),
            ..self.clone()
        }
    }

    fn titled(self, title: &'static str) -> Test {
        Test {
            title,
            record: self,
        }
    }

    fn paths(&self, folder: &Path) -> Vec<PathBuf> {
        self.files.iter().map(|file| folder.join(file)).collect()
    }

    fn selection(&self) -> Selection {
        let mut selection = Selection::new(self.states, self.inputs);
        selection.rows.clone_from(&self.rows);
        selection
    }

    /// The record as the command would open it.
    pub(super) fn open(&self, folder: &Path) -> Result<Data> {
        let mut request = DataRequest::default();
        request.selection = self.selection();
        Ok(Data::open(&self.paths(folder), &request)?)
    }

    /// The record in memory, with one episode per file.
    pub(super) fn read(&self, folder: &Path) -> Result<Vec<Episode>> {
        let source = Source::open(&self.paths(folder), &ReadOptions::default())?;
        Ok(source.read(&self.selection())?.episodes)
    }
}

impl DataSet {
    pub(super) fn named(name: Name) -> Self {
        let new = |training, tests| Self::new(name, training, tests);
        match name {
            Name::Silverbox => {
                let all = Record::new(&["silverbox/SNLS80mV.csv"], &["V2"], &["V1"]);
                let tests = vec![
                    all.rows(105_712..127_400)
                        .titled("Silverbox, multisine (mV)"),
                    all.rows(100..40_575).titled("Silverbox, arrow (mV)"),
                ];
                Self {
                    baseline: Delays::new(4).with_feedthrough(true),
                    unit: MILLI,
                    ..new(all.rows(40_650..105_712), tests)
                }
            }
            Name::Tanks => {
                let files = &["cascaded_tanks/dataBenchmark.csv"];
                let training = Record::new(files, &["yEst"], &["uEst"]);
                let test = Record::new(files, &["yVal"], &["uVal"]);
                new(training, vec![test.titled("Cascaded tanks (V)")])
            }
            Name::Dryer => {
                let all = Record::new(&["daisy/dryer.dat"], &["2"], &["1"]);
                let test = all.rows(750..1000).titled("Hair dryer");
                Self {
                    warmup: 20,
                    ..new(all.rows(0..750), vec![test])
                }
            }
            Name::Qube => {
                let record = |files| {
                    Record::new(files, &["theta", "alpha"], &["plant_input"]).rows(500..usize::MAX)
                };
                let training = record(&["qube/train_1.csv", "qube/train_2.csv"]);
                let test = record(&["qube/test_1.csv"]);
                let test = test.titled("QUBE, θ and α 50 steps ahead (rad)");

                // The pendulum is unstable, so no model can run free.
                Self {
                    ahead: Some(50),
                    ..new(training, vec![test])
                }
            }
            Name::WienerHammerstein => {
                let files = &["wiener_hammerstein/WienerHammerBenchMark.mat"];
                let all = Record::new(files, &["yBenchMark"], &["uBenchMark"]);
                let test = all.rows(105_200..184_000).titled("Wiener-Hammerstein (mV)");
                Self {
                    unit: MILLI,
                    ..new(all.rows(5200..105_200), vec![test])
                }
            }
            Name::BoucWen => {
                let record = |files| Record::new(files, &["y"], &["u"]);
                let test = record(&["bouc_wen/test.npz"]).titled("Bouc-Wen (µm)");
                Self {
                    unit: MICRO,
                    ..new(record(&["bouc_wen/train.npz"]), vec![test])
                }
            }
            Name::Emps => {
                let record = |files| Record::new(files, &["qm"], &["vir"]);
                let test = record(&["emps/DATA_EMPS_PULSES.mat"]).titled("EMPS (mm)");
                Self {
                    warmup: 20,
                    unit: MILLI,
                    ..new(record(&["emps/DATA_EMPS.mat"]), vec![test])
                }
            }
            Name::GlassFurnace => {
                let states = &["5", "6", "7", "8", "9", "10"];
                let all = Record::new(&["daisy/glassfurnace.dat"], states, &["2", "3", "4"]);
                let test = all
                    .rows(831..1247)
                    .titled("Glass furnace, mean of six outputs");
                Self {
                    averaged: true,
                    ..new(all.rows(0..831), vec![test])
                }
            }
            Name::BallAndBeam => {
                let all = Record::new(&["daisy/ballbeam.dat"], &["2"], &["1"]);
                let test = all.rows(750..1000).titled("Ball and beam");
                Self {
                    warmup: 20,
                    ..new(all.rows(0..750), vec![test])
                }
            }
        }
    }

    /// A set that is scored as most are: by a free run after 50 rows, in the units of its files.
    fn new(name: Name, training: Record, tests: Vec<Test>) -> Self {
        let spelling = name
            .to_possible_value()
            .expect("no name is hidden from --set");
        Self {
            name: spelling.get_name().to_owned(),
            training,
            tests,
            warmup: 50,
            ahead: None,
            baseline: Delays::new(10),
            unit: 1.0,
            averaged: false,
        }
    }

    /// The first of its files that `folder` lacks.
    pub(super) fn missing_file(&self, folder: &Path) -> Option<PathBuf> {
        let mut paths = self.training.paths(folder);
        for test in &self.tests {
            paths.extend(test.record.paths(folder));
        }
        paths.into_iter().find(|path| !path.exists())
    }

    /// The table's cell for the RMSE of each output, which a run that diverged does not have.
    pub(super) fn cell(&self, rmse: Option<&[f64]>) -> String {
        let Some(rmse) = rmse else {
            return "diverges".to_owned();
        };
        let format = |error: f64| format_number(error / self.unit);
        if self.averaged {
            return format(rmse.iter().sum::<f64>() / rmse.len() as f64);
        }
        let errors: Vec<String> = rmse.iter().copied().map(format).collect();
        errors.join(", ")
    }
}

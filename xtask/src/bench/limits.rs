//! How near the machine's limit the fits run, and how time and memory grow with the problem.

use anyhow::Result;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use liftline_calibration::{FitSettings, Moments, fit};
use liftline_dynamics::{Controller, Sampler, Transitions, closed_loop};
use liftline_features::{GaussianGrid, Polynomial};
use liftline_models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings};
use peak_alloc::PeakAlloc;
use rayon::ThreadPool;

use super::jobs::{Problems, bounded};
use super::timing::{duration, median, quantile, step_seconds};
use crate::{paper, print_table};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// The side of the square matrices whose product stands for the machine's limit.
const PRODUCT_SIDE: usize = 768;
/// The paper's grid of 81 kernels, and one of ten times as many.
const SMALL_GRID: [usize; 2] = [9, 9];
const LARGE_GRID: [usize; 2] = [27, 30];
const SHORT_HORIZON: usize = 50;
const LONG_HORIZON: usize = 500;
/// How long each controller's run is replayed to time its steps.
const REPLAY_SECONDS: f64 = 0.3;

pub(super) fn run(problems: &Problems) -> Result<()> {
    rates(problems)?;
    growth(problems)
}

/// A structure whose moments are timed.
struct RateCase {
    name: &'static str,
    structure: Structure,
    /// A grid's Gram matrix takes next to no arithmetic, so only its cross moments count.
    counts_gram: bool,
}

impl RateCase {
    /// The floating-point operations in the moments of so many `samples`.
    fn operations(&self, samples: usize) -> usize {
        let regressors = self.structure.regressor_dim();
        let mut per_sample = 2 * regressors * self.structure.feature_dim();
        if self.counts_gram {
            per_sample += regressors * (regressors + 1);
        }
        samples * per_sample
    }

    /// Its times on one core and on all, and its share of the `peak` rate.
    fn row(&self, samples: &Transitions, one_core: &ThreadPool, peak: f64) -> Result<Vec<String>> {
        let accumulate = || {
            let (seconds, ()) = median(|| Moments::new(&self.structure)?.add(samples))?;
            anyhow::Ok(seconds)
        };
        let alone = one_core.install(accumulate)?;
        let shared = accumulate()?;

        let operations = self.operations(samples.len()) as f64;
        Ok(vec![
            self.name.to_owned(),
            duration(alone),
            format!("{:.0}%", 100.0 * operations / alone / peak),
            duration(shared),
            format!("{:.2}×", alone / shared),
        ])
    }
}

/// Prints how fast moments are accumulated, beside faer's matrix product.
fn rates(problems: &Problems) -> Result<()> {
    eprintln!("rates");
    let one_core = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let peak = peak_rate()?;

    let cases = [
        RateCase {
            name: "bilinear, 81 kernels",
            structure: problems.bilinear.structure().clone(),
            counts_gram: false,
        },
        RateCase {
            name: "controlled Markov, 81 × 9 kernels",
            structure: paper::controlled_markov()?,
            counts_gram: false,
        },
        RateCase {
            name: "bilinear, 136 monomials",
            structure: Structure::bilinear(Polynomial::new(2, 15)?, 1)?,
            counts_gram: true,
        },
    ];
    let mut rows = Vec::new();
    for case in cases {
        rows.push(case.row(&problems.forced, &one_core, peak)?);
    }

    let share = format!("share of faer's {:.0} GFLOP/s", peak / 1e9);
    let cores = format!("{} cores", rayon::current_num_threads());
    let header = [
        "moments of 100,000 raw samples",
        "one core",
        &share,
        &cores,
        "gain",
    ];
    print_table(&header, &rows);
    Ok(())
}

/// The floating-point operations per second of faer's matrix product on one core.
fn peak_rate() -> Result<f64> {
    let factor = Mat::from_fn(PRODUCT_SIDE, PRODUCT_SIDE, |i, j| {
        (i as f64 - j as f64).cos()
    });
    let mut product = Mat::zeros(PRODUCT_SIDE, PRODUCT_SIDE);
    let (seconds, ()) = median(|| {
        matmul(
            &mut product,
            Accum::Replace,
            &factor,
            &factor,
            1.0,
            Par::Seq,
        );
        anyhow::Ok(())
    })?;
    Ok(2.0 * (PRODUCT_SIDE as f64).powi(3) / seconds)
}

/// What a fit or a control step takes.
#[derive(Clone, Copy)]
struct Usage {
    seconds: f64,
    bytes: f64,
}

/// Makes a controller from its settings.
type Build<'a> = &'a dyn Fn(&MpcSettings) -> Result<Box<dyn Controller>>;

/// Prints how time and memory grow when a problem is ten times the size.
fn growth(problems: &Problems) -> Result<()> {
    eprintln!("growth");
    let mut rows = fit_growth(&problems.forced)?;
    rows.extend(step_growth(problems)?);

    let header = ["ten times the size", "time", "peak memory beside the data"];
    print_table(&header, &rows);
    Ok(())
}

fn fit_growth(samples: &Transitions) -> Result<Vec<Vec<String>>> {
    let base = fit_usage(SMALL_GRID, samples)?;
    let more_samples = {
        let many = paper::forced_samples(Sampler::sobol, 0, 10 * paper::SAMPLES)?;
        fit_usage(SMALL_GRID, &many)?
    };
    let more_features = fit_usage(LARGE_GRID, samples)?;

    Ok(vec![
        growth_row(
            "bilinear fit, 100,000 to 1,000,000 samples",
            base,
            more_samples,
        ),
        growth_row("bilinear fit, 81 to 810 features", base, more_features),
    ])
}

fn step_growth(problems: &Problems) -> Result<Vec<Vec<String>>> {
    let linear: Build<'_> = &|settings| bounded_mpc(&problems.linear, settings);
    let bilinear: Build<'_> = &|settings| bounded_mpc(&problems.bilinear, settings);
    let nonlinear: Build<'_> = &|settings| Ok(Box::new(paper::nonlinear_mpc(settings)?));

    let mut rows = Vec::new();
    for (kind, build) in [
        ("linear", linear),
        ("bilinear", bilinear),
        ("nonlinear", nonlinear),
    ] {
        let name = format!("{kind} MPC step, horizon {SHORT_HORIZON} to {LONG_HORIZON}");
        let short = step_usage(build, SHORT_HORIZON)?;
        let long = step_usage(build, LONG_HORIZON)?;
        rows.push(growth_row(&name, short, long));
    }
    Ok(rows)
}

fn bounded_mpc(model: &Model, settings: &MpcSettings) -> Result<Box<dyn Controller>> {
    let settings = bounded(settings.clone())?;
    Ok(Box::new(LiftedMpc::new(model, &settings)?))
}

/// A bilinear fit on a grid with so many kernels along each axis.
fn fit_usage(counts: [usize; 2], samples: &Transitions) -> Result<Usage> {
    let grid = GaussianGrid::new(&paper::STATES, &counts, paper::STATE_WIDTH)?;
    let structure = Structure::bilinear(grid, 1)?;

    let watch = HeapWatch::start();
    let (seconds, _) = median(|| fit(&structure, samples, &FitSettings::default()))?;
    let bytes = watch.peak_bytes();
    Ok(Usage { seconds, bytes })
}

/// The median time of a step, and the memory to build the controller and run it.
fn step_usage(build: Build<'_>, horizon: usize) -> Result<Usage> {
    let settings = MpcSettings::new(paper::cost(1)?, horizon);

    let watch = HeapWatch::start();
    let mut controller = build(&settings)?;
    let run = closed_loop(
        &paper::plant()?,
        &mut *controller,
        &paper::START,
        paper::STEPS,
    )?;
    let bytes = watch.peak_bytes();

    let times = step_seconds(&mut *controller, &run, REPLAY_SECONDS)?;
    let seconds = quantile(times, 0.5);
    Ok(Usage { seconds, bytes })
}

fn growth_row(name: &str, small: Usage, large: Usage) -> Vec<String> {
    let time = format!(
        "{} to {} ({:.0}×)",
        duration(small.seconds),
        duration(large.seconds),
        large.seconds / small.seconds
    );
    let memory = format!(
        "{:.2} to {:.2} MB ({:.1}×)",
        small.bytes / 1e6,
        large.bytes / 1e6,
        large.bytes / small.bytes
    );
    vec![name.to_owned(), time, memory]
}

/// A stopwatch for heap memory. The peak is global, so only one may run at a time.
struct HeapWatch {
    bytes_at_start: usize,
}

impl HeapWatch {
    fn start() -> Self {
        HEAP.reset_peak_usage();
        Self {
            bytes_at_start: HEAP.current_usage(),
        }
    }

    /// The most memory that was added at any time since the start.
    fn peak_bytes(&self) -> f64 {
        HEAP.peak_usage().saturating_sub(self.bytes_at_start) as f64
    }
}

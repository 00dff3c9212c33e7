//! How near the machine's limit the fits run, and how time and memory grow with the problem.

use anyhow::Result;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use liftline_calibration::{FitSettings, Moments, fit};
use liftline_dynamics::{Controller, Sampler, Transitions, closed_loop};
use liftline_features::{GaussianGrid, Polynomial};
use liftline_models::Structure;
use liftline_mpc::{LiftedMpc, MpcSettings};
use peak_alloc::PeakAlloc;

use super::jobs::{Problems, bounded};
use super::timing::{duration, median, quantile, step_seconds};
use crate::{paper, print_table};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

type Build<'a> = &'a dyn Fn(&MpcSettings) -> Result<Box<dyn Controller>>;
/// Seconds and bytes.
type Usage = (f64, f64);

/// The result of `work`, and the most heap memory that it added.
fn with_peak<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    HEAP.reset_peak_usage();
    let before = HEAP.current_usage();
    Ok((work()?, HEAP.peak_usage().saturating_sub(before) as f64))
}

pub(super) fn run(problems: &Problems) -> Result<()> {
    rates(problems)?;
    growth(problems)
}

fn rates(problems: &Problems) -> Result<()> {
    eprintln!("rates");
    let one_core = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let (factor, mut product) = (
        Mat::from_fn(768, 768, |i, j| (i as f64 - j as f64).cos()),
        Mat::zeros(768, 768),
    );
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
    let peak = 2.0 * 768f64.powi(3) / seconds;
    // The grid's Gram matrix takes next to no arithmetic, so only its cross moments count.
    let structures = [
        (
            "bilinear, 81 kernels",
            problems.bilinear.structure().clone(),
            false,
        ),
        (
            "controlled Markov, 81 × 9 kernels",
            paper::controlled_markov()?,
            false,
        ),
        (
            "bilinear, 136 monomials",
            Structure::bilinear(Polynomial::new(2, 15)?, 1)?,
            true,
        ),
    ];
    let mut rows = Vec::new();
    for (name, structure, full_gram) in structures {
        let accumulate = || {
            median(|| Moments::new(&structure)?.add(&problems.forced)).map(|(seconds, ())| seconds)
        };
        let (alone, shared, regressors) = (
            one_core.install(accumulate)?,
            accumulate()?,
            structure.regressor_dim(),
        );
        let operations = problems.forced.len()
            * regressors
            * (2 * structure.feature_dim() + if full_gram { regressors + 1 } else { 0 });
        let share = format!("{:.0}%", 100.0 * operations as f64 / alone / peak);
        rows.push(vec![
            name.to_owned(),
            duration(alone),
            share,
            duration(shared),
            format!("{:.2}×", alone / shared),
        ]);
    }
    let (share, cores) = (
        format!("share of faer's {:.0} GFLOP/s", peak / 1e9),
        format!("{} cores", rayon::current_num_threads()),
    );
    print_table(
        &[
            "moments of 100,000 raw samples",
            "one core",
            &share,
            &cores,
            "gain",
        ],
        &rows,
    );
    Ok(())
}

fn growth(problems: &Problems) -> Result<()> {
    eprintln!("growth");
    let fitting = |counts: [usize; 2], samples: &Transitions| {
        let structure = Structure::bilinear(
            GaussianGrid::new(&paper::STATES, &counts, paper::STATE_WIDTH)?,
            1,
        )?;
        with_peak(|| Ok(median(|| fit(&structure, samples, &FitSettings::default()))?.0))
    };
    let stepping = |build: Build<'_>, horizon: usize| {
        let settings = MpcSettings::new(paper::cost(1)?, horizon);
        let ((mut controller, run), bytes) = with_peak(|| {
            let mut controller = build(&settings)?;
            let run = closed_loop(
                &paper::plant()?,
                &mut *controller,
                &paper::START,
                paper::STEPS,
            )?;
            Ok((controller, run))
        })?;
        anyhow::Ok((
            quantile(step_seconds(&mut *controller, &run, 0.3)?, 0.5),
            bytes,
        ))
    };
    let horizons = |build: Build<'_>| anyhow::Ok((stepping(build, 50)?, stepping(build, 500)?));
    let lifted = |model| {
        horizons(&|settings| {
            Ok(Box::new(LiftedMpc::new(
                model,
                &bounded(settings.clone())?,
            )?))
        })
    };
    let base = fitting([9, 9], &problems.forced)?;
    let cases = [
        (
            "bilinear fit, 100,000 to 1,000,000 samples",
            (
                base,
                fitting(
                    [9, 9],
                    &paper::forced_samples(Sampler::sobol, 0, 10 * paper::SAMPLES)?,
                )?,
            ),
        ),
        (
            "bilinear fit, 81 to 810 features",
            (base, fitting([27, 30], &problems.forced)?),
        ),
        (
            "linear MPC step, horizon 50 to 500",
            lifted(&problems.linear)?,
        ),
        (
            "bilinear MPC step, horizon 50 to 500",
            lifted(&problems.bilinear)?,
        ),
        (
            "nonlinear MPC step, horizon 50 to 500",
            horizons(&|settings| Ok(Box::new(paper::nonlinear_mpc(settings)?)))?,
        ),
    ];
    let row = |(name, (small, large)): (&str, (Usage, Usage))| {
        let time = format!(
            "{} to {} ({:.0}×)",
            duration(small.0),
            duration(large.0),
            large.0 / small.0
        );
        vec![
            name.to_owned(),
            time,
            format!(
                "{:.2} to {:.2} MB ({:.1}×)",
                small.1 / 1e6,
                large.1 / 1e6,
                large.1 / small.1
            ),
        ]
    };
    print_table(
        &["ten times the size", "time", "peak memory beside the data"],
        &cases.map(row),
    );
    Ok(())
}

//! Figures 2 to 5 and Table 1 of the paper, its claims, and what goes beyond it.

mod claims;
mod experiment;
mod figures;
mod report;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub(crate) fn run(seed: u64, out: &Path) -> Result<()> {
    fs::create_dir_all(out).with_context(|| format!("cannot create {}", out.display()))?;
    let results = experiment::run(seed)?;
    let (claims, figures) = (claims::check(&results), figures::all(&results));
    let mut files = vec![
        ("results.json".to_owned(), report::json(&results, &claims)?),
        ("closed_loop.csv".to_owned(), report::csv(&results)?),
        (
            "report.html".to_owned(),
            report::html(&results, &claims, &figures)?,
        ),
    ];
    for figure in figures.paper.iter().chain(&figures.beyond) {
        files.push((format!("{}.svg", figure.name), figure.figure.to_svg()?));
    }
    for (name, text) in files {
        // Through a rename, so that a file is whole or not there.
        let partial = out.join(format!(".{name}.partial"));
        fs::write(&partial, text)
            .and_then(|()| fs::rename(&partial, out.join(&name)))
            .with_context(|| format!("cannot write {name}"))?;
    }
    crate::print_table(
        &report::CONTROL_HEADER,
        &report::control_rows(
            results
                .controllers
                .iter()
                .chain(&results.beyond.controllers),
        ),
    );
    println!();
    claims.iter().for_each(|claim| {
        println!(
            "{:7}  {}\n         {}",
            claim.verdict(),
            claim.claim,
            claim.evidence
        )
    });
    println!("\nwrote {}", out.join("report.html").display());
    let failed = claims
        .iter()
        .filter(|claim| !claim.holds && !claim.timed)
        .count();
    ensure!(
        failed == 0,
        "{failed} of the paper's claims did not hold with seed {seed}"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected figures come from NumPy and IPOPT, on the same setting.
    #[test]
    fn the_reproduction_reaches_the_reference_figures() -> Result<()> {
        let mut results = experiment::run(crate::DEFAULT_SEED)?;
        let json: serde_json::Value = serde_json::from_str(&report::json(&results, &[])?)?;
        let figure = |path: &str| {
            json.pointer(path)
                .and_then(serde_json::Value::as_f64)
                .unwrap_or(f64::NAN)
        };
        let within = |path: &str, expected: f64, tolerance: f64| {
            assert!(
                (figure(path) - expected).abs() <= tolerance,
                "{path}: {}",
                figure(path)
            )
        };
        for (path, loss) in [
            ("/free_loss/markov", 1.222e-3),
            ("/free_loss/koopman", 5.367e-5),
            ("/forced_loss/markov", 1.652e-3),
        ] {
            within(path, loss, 0.01 * loss);
        }
        for (path, rmse) in [
            ("free_rmse/markov", 1.09),
            ("free_rmse/koopman", 0.36),
            ("forced_rmse/markov", 0.64),
            ("forced_rmse/linear", 0.60),
            ("forced_rmse/bilinear", 0.24),
        ] {
            within(&format!("/{path}"), rmse, 0.03);
        }
        for (name, cost) in [
            ("bilinear-mpc", 147.0),
            ("nonlinear-mpc", 141.23),
            ("linear-mpc", 441.0),
            ("relifted-mpc", 141.23),
            ("grid-policy", 141.23),
        ] {
            within(
                &format!("/controllers/{name}/ring_mean_cost"),
                cost,
                0.01 * cost,
            );
        }
        within("/controllers/markov-vi/ring_mean_cost", 146.0, 5.0);
        for (path, limit) in [
            ("controllers/relifted-mpc/worst_final_norm", 0.02),
            ("controllers/grid-policy/worst_final_norm", 0.02),
            ("relifted_rmse/free", 0.005),
            ("relifted_rmse/forced", 0.005),
            ("input_bias_final_norm/offset_free", 0.01),
        ] {
            within(&format!("/{path}"), 0.0, limit);
        }
        assert_eq!(
            report::csv(&results)?
                .lines()
                .filter(|line| line.starts_with("markov-vi,"))
                .count(),
            16 * 150
        );
        let failing = |results| {
            claims::check(results)
                .into_iter()
                .filter(|claim| !claim.holds && !claim.timed)
                .count()
        };
        assert_eq!(failing(&results), 0);
        // The checks can fail: with the models' results exchanged, they must.
        results.free.predictions.swap(0, 1);
        results.controllers.swap(1, 2);
        assert!(
            claims::check(&results)
                .into_iter()
                .filter(|claim| !claim.holds && !claim.timed)
                .count()
                >= 6
        );
        Ok(())
    }
}

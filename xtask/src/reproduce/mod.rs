//! Figures 2 to 5 and Table 1 of the paper, its claims, and what goes beyond it.

mod claims;
mod control_table;
mod experiment;
mod export;
mod figures;
mod page;
mod results;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::claims::Claim;
use self::figures::Figures;
use self::results::Results;

const PAGE: &str = "report.html";

pub(crate) fn run(seed: u64, out: &Path) -> Result<()> {
    fs::create_dir_all(out).with_context(|| format!("cannot create {}", out.display()))?;
    let results = experiment::run(seed)?;
    let claims = claims::check(&results);

    write_files(out, &results, &claims)?;
    print_summary(&results, &claims);
    println!("\nwrote {}", out.join(PAGE).display());

    let failed = claims::failures(&claims);
    ensure!(
        failed == 0,
        "{failed} of the paper's claims did not hold with seed {seed}"
    );
    Ok(())
}

/// Renders every file before it writes the first.
fn write_files(out: &Path, results: &Results, claims: &[Claim]) -> Result<()> {
    let figures = Figures::new(results);
    let mut files = vec![
        ("results.json".to_owned(), export::json(results, claims)?),
        ("closed_loop.csv".to_owned(), export::csv(results)?),
        (PAGE.to_owned(), page::html(results, claims, &figures)?),
    ];
    for own in figures.all() {
        files.push((format!("{}.svg", own.name), own.figure.to_svg()?));
    }

    for (name, text) in files {
        write_whole(out, &name, &text).with_context(|| format!("cannot write {name}"))?;
    }
    Ok(())
}

/// Writes through a rename, so that a file is whole or not there.
fn write_whole(folder: &Path, name: &str, text: &str) -> std::io::Result<()> {
    let partial = folder.join(format!(".{name}.partial"));
    fs::write(&partial, text)?;
    fs::rename(&partial, folder.join(name))
}

fn print_summary(results: &Results, claims: &[Claim]) {
    let rows = control_table::rows(&results.all_controllers());
    crate::print_table(&control_table::HEADER, &rows);

    println!();
    for claim in claims {
        println!("{:7}  {}", claim.verdict(), claim.claim);
        println!("         {}", claim.evidence);
    }
}

#[cfg(test)]
mod tests {
    use std::mem::swap;

    use serde_json::Value;

    use super::*;

    /// The expected figures come from NumPy and IPOPT, on the same setting.
    #[test]
    fn the_reproduction_reaches_the_reference_figures() -> Result<()> {
        let mut results = experiment::run(crate::DEFAULT_SEED)?;

        let json: Value = serde_json::from_str(&export::json(&results, &[])?)?;
        check_models(&json);
        check_costs(&json);
        check_beyond(&json);

        let csv = export::csv(&results)?;
        let markov_rows = csv.lines().filter(|line| line.starts_with("markov-vi,"));
        assert_eq!(markov_rows.count(), 16 * 150);

        assert_eq!(claims::failures(&claims::check(&results)), 0);

        // The checks can fail: with the models' results exchanged, they must.
        swap(&mut results.free.markov, &mut results.free.koopman);
        swap(
            &mut results.controllers.linear,
            &mut results.controllers.bilinear,
        );
        assert!(claims::failures(&claims::check(&results)) >= 6);
        Ok(())
    }

    fn check_models(json: &Value) {
        for (path, loss) in [
            ("/free_loss/markov", 1.222e-3),
            ("/free_loss/koopman", 5.367e-5),
            ("/forced_loss/markov", 1.652e-3),
        ] {
            assert_within(json, path, loss, 0.01 * loss);
        }

        for (path, rmse) in [
            ("/free_rmse/markov", 1.09),
            ("/free_rmse/koopman", 0.36),
            ("/forced_rmse/markov", 0.64),
            ("/forced_rmse/linear", 0.60),
            ("/forced_rmse/bilinear", 0.24),
        ] {
            assert_within(json, path, rmse, 0.03);
        }
    }

    fn check_costs(json: &Value) {
        for (name, cost) in [
            ("bilinear-mpc", 147.0),
            ("nonlinear-mpc", 141.23),
            ("linear-mpc", 441.0),
            ("relifted-mpc", 141.23),
            ("grid-policy", 141.23),
        ] {
            let path = format!("/controllers/{name}/ring_mean_cost");
            assert_within(json, &path, cost, 0.01 * cost);
        }
        assert_within(json, "/controllers/markov-vi/ring_mean_cost", 146.0, 5.0);
    }

    fn check_beyond(json: &Value) {
        for (path, limit) in [
            ("/controllers/relifted-mpc/worst_final_norm", 0.02),
            ("/controllers/grid-policy/worst_final_norm", 0.02),
            ("/relifted_rmse/free", 0.005),
            ("/relifted_rmse/forced", 0.005),
            ("/input_bias_final_norm/offset_free", 0.01),
        ] {
            assert_within(json, path, 0.0, limit);
        }
    }

    /// Fails too if there is no number at `path`.
    fn assert_within(json: &Value, path: &str, expected: f64, tolerance: f64) {
        let figure = json
            .pointer(path)
            .and_then(Value::as_f64)
            .unwrap_or(f64::NAN);
        assert!((figure - expected).abs() <= tolerance, "{path}: {figure}");
    }
}

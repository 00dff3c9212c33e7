use std::process::Command;

use anyhow::{Context, Result, ensure};

/// Runs `command` in the root of the workspace, and requires it to succeed.
pub(crate) fn execute(command: &mut Command) -> Result<()> {
    let status = command
        .current_dir(crate::root())
        .status()
        .with_context(|| format!("cannot run {command:?}"))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}

pub(crate) fn properties(cases: u32, seed: u64) -> Result<()> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "test",
        "--workspace",
        "--tests",
        "--no-fail-fast",
        "properties::",
    ]);
    execute(
        cargo
            .env("PROPTEST_CASES", cases.to_string())
            .env("PROPTEST_RNG_SEED", seed.to_string()),
    )
}

pub(crate) fn ci() -> Result<()> {
    execute(Command::new("bash").arg(".ci/run"))
}

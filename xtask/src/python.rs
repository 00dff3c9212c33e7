//! The Python peers: their environment under `target/`, and the arrays that they are handed.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use faer::MatRef;
use serde::de::DeserializeOwned;

use crate::checks::execute;

/// A folder of arrays for the peers to read.
pub(crate) struct Exchange(pub(crate) PathBuf);

impl Exchange {
    pub(crate) fn new(name: &str) -> Result<Self> {
        let folder = crate::target(name);
        fs::create_dir_all(&folder)?;
        Ok(Self(folder))
    }

    /// Writes `name.f64`: the numbers of rows and columns, then the rows, all as little-endian
    /// doubles.
    pub(crate) fn put(&self, name: &str, matrix: MatRef<'_, f64>) -> Result<()> {
        let values = [matrix.nrows() as f64, matrix.ncols() as f64]
            .into_iter()
            .chain(matrix.row_iter().flat_map(|row| row.iter().copied()));
        Ok(fs::write(
            self.0.join(format!("{name}.f64")),
            values.flat_map(f64::to_le_bytes).collect::<Vec<_>>(),
        )?)
    }

    /// Runs a script of `xtask/peers` on this folder, and reads the JSON that it leaves there.
    pub(crate) fn run<T: DeserializeOwned>(
        &self,
        script: &str,
        arguments: &[impl AsRef<OsStr>],
    ) -> Result<T> {
        let mut python = Command::new(environment()?);
        python
            .arg(crate::root().join("xtask/peers").join(script))
            .arg(&self.0)
            .args(arguments);
        // These would pin OpenBLAS to an older kernel than the processor's best.
        execute(
            python
                .env_remove("OPENBLAS_CORETYPE")
                .env_remove("OPENBLAS_L2_SIZE")
                .env("PYTHONDONTWRITEBYTECODE", "1")
                .stdout(Stdio::null()),
        )?;
        Ok(serde_json::from_str(&fs::read_to_string(
            self.0.join("peers.json"),
        )?)?)
    }
}

/// The interpreter of a virtual environment with the peers in it, unless
/// `LIFTLINE_PEERS_PYTHON` names another.
fn environment() -> Result<PathBuf> {
    if let Some(python) = std::env::var_os("LIFTLINE_PEERS_PYTHON") {
        return Ok(python.into());
    }

    let folder = crate::target("peers");
    let python = folder.join(if cfg!(windows) {
        "Scripts/python.exe"
    } else {
        "bin/python"
    });
    let required = crate::root().join("xtask/peers/requirements.txt");
    let optional = required.with_file_name("requirements-alone.txt");
    let install = |options: &[&str], requirements: &Path| {
        let mut pip = Command::new(&python);
        pip.args(["-m", "pip", "install", "--quiet"]).args(options);
        execute(pip.arg("--requirement").arg(requirements))
    };

    // The stamp is a copy of the requirements that were last installed.
    let wanted = fs::read_to_string(&required)? + &fs::read_to_string(&optional)?;
    let stamp = folder.join("installed.txt");
    if fs::read_to_string(&stamp).ok().as_ref() != Some(&wanted) {
        eprintln!("installing the peers into {}", folder.display());
        execute(Command::new("python3").args(["-m", "venv"]).arg(&folder))
            .context("the peers need Python 3.11 or later")?;
        install(&[], &required)?;
        if let Err(error) = install(&["--no-deps", "--only-binary=:all:"], &optional) {
            eprintln!("warning: a peer will be missing: {error}");
        }
        fs::write(stamp, wanted)?;
    }
    ensure!(python.exists(), "{} is broken; delete it", folder.display());
    Ok(python)
}

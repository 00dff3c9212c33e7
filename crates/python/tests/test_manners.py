"""Warnings, exceptions, progress, threads, signals and types."""

import contextlib
import doctest
import inspect
import multiprocessing
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

import liftline
from conftest import LINEAR, linear_log

COLUMNS = {"states": ["x1", "x2"], "inputs": ["u"]}
#: A search that would take far longer than any test.
ENDLESS = {"budget": 1e5, "max_delays": 64}


def test_a_notice_is_a_warning_at_the_callers_line(linear):
    controller = liftline.Controller(linear, u_min=1, u_max=3)
    with pytest.warns(liftline.LiftlineWarning, match="outside the range") as caught:
        controller([100.0, 0.0])
    assert caught[0].filename == __file__

    warning = pickle.loads(pickle.dumps(caught[0].message))
    assert (warning.kind, warning.details["step"]) == ("state_outside_range", 1)


def test_a_warning_that_is_an_error_ends_the_job(duffing_log):
    with warnings.catch_warnings(action="error"), pytest.raises(liftline.LiftlineNote):
        liftline.tune(duffing_log, **COLUMNS, **ENDLESS)


def test_remedies_are_spelled_as_keywords(tmp_path):
    with pytest.raises(liftline.SettingError, match='`dead_time` belong to model="state-space"'):
        liftline.fit(linear_log(), **LINEAR, order=2)

    (tmp_path / "log.csv").write_text("t,x\n01/02/2024,1\n01/02/2024,2\n01/02/2024,3\n")
    with pytest.raises(liftline.DataError) as refusal:
        liftline.fit(tmp_path / "log.csv", "x", time="t")
    assert "--" not in str(refusal.value)

    with pytest.raises(TypeError, match="did you mean 'delays'"):
        liftline.fit(linear_log(), **LINEAR, delay=2)


#: The command refuses each of these values before it starts a job.
NOT_POSITIVE = [0, -1, np.nan, np.inf]
NEGATIVE = [-1, np.nan, np.inf]
REFUSED = {
    "fit": {
        "width": NOT_POSITIVE,
        "dt": NOT_POSITIVE,
        "tolerance": NOT_POSITIVE,
        "stable": NOT_POSITIVE,
        "resample": NOT_POSITIVE,
        "forget": [*NOT_POSITIVE, 2],
        "ridge": NEGATIVE,
        "nonlinear_ridge": NEGATIVE,
        "saturate": NEGATIVE,
        "actions": [0],
        "rank": [0],
        "refine": [0],
        "max_iterations": [0],
        "x_range": [(1, -1), (0, np.inf)],
        "rows": [(5, 5)],
    },
    "tune": {"budget": NOT_POSITIVE, "dt": NOT_POSITIVE, "horizon": [0], "warmup": [0]},
    "compare": {"budget": NOT_POSITIVE, "holdout": [*NOT_POSITIVE, 1], "horizon": [0]},
    "predict": {"horizon": [0]},
    "simulate": {
        "dt": NOT_POSITIVE,
        "process_noise": NEGATIVE,
        "steps": [0],
        "hold": [0],
    },
    "control": {
        "time_limit": NOT_POSITIVE,
        "r": NOT_POSITIVE,
        "soft": NOT_POSITIVE,
        "drift": NOT_POSITIVE,
        "offset_free": [*NOT_POSITIVE, 2],
        "q": NEGATIVE,
        "r_delta": NEGATIVE,
        "horizon": [0],
        "target": [np.nan, np.inf],
        "u_start": [np.nan, np.inf],
        "u_min": [np.nan],
        "x_max": [np.nan],
        "du_max": [np.nan, -1],
        "u_levels": [[0, np.nan]],
    },
}


@pytest.fixture
def calls(linear):
    log = linear_log(60).assign(t=np.arange(60.0))
    return {
        "fit": lambda **given: liftline.fit(log, **LINEAR | given),
        "tune": lambda **given: liftline.tune(log, **COLUMNS | {"budget": 0.01} | given),
        "compare": lambda **given: liftline.compare(log, **COLUMNS | {"budget": 0.01} | given),
        "predict": lambda **given: linear.predict(log, **given),
        "simulate": lambda **given: liftline.simulate("duffing", **{"episodes": 2} | given),
        "control": lambda **given: liftline.Controller(linear, **given)([1.0, 1.0]),
    }


@pytest.mark.parametrize("job", REFUSED)
def test_what_the_command_refuses_is_a_setting_error(calls, job):
    accepted = []
    for name, values in REFUSED[job].items():
        for value in values:
            with contextlib.suppress(liftline.SettingError):
                calls[job](**{name: value})
                accepted.append((name, value))
    assert not accepted


@pytest.mark.parametrize("job", REFUSED)
def test_no_value_of_any_keyword_makes_it_panic(calls, job):
    owners = {"predict": liftline.Model.predict, "control": liftline.Controller}
    names = set(inspect.signature(owners.get(job) or getattr(liftline, job)).parameters)
    names -= {"self", "data", "system", "progress", "load_policy", "budget", "checkpoint", "log"}
    names -= {"model"} if job == "control" else set()

    for name in sorted(names):
        for value in [2**62, 2**64 - 1, 10**400, 1e308, 1e-320, "", [], [[]], [1, 2, 3], True]:
            try:
                calls[job](**{name: value})
            except (liftline.Error, TypeError) as error:
                assert "fault in liftline" not in str(error), (name, value)


def test_progress_is_heard_or_shown(duffing_log, capsys):
    heard = []
    liftline.tune(duffing_log, **COLUMNS, budget=0.2, progress=heard.append)
    assert heard[0].stage == "reading"
    assert any(progress.stage == "searching" and progress.tried for progress in heard)
    assert capsys.readouterr().err == ""

    liftline.tune(duffing_log, **COLUMNS, budget=0.2, progress=True)
    assert "searching [" in capsys.readouterr().err


def test_other_threads_run_during_a_job(duffing_log):
    """The job ends only once another thread has seen it searching."""
    searching, answered = threading.Event(), threading.Event()

    def listen(progress):
        if answered.is_set():
            raise InterruptedError
        if progress.stage == "searching":
            searching.set()

    other = threading.Thread(target=lambda: searching.wait(60) and answered.set())
    other.start()
    with pytest.raises(InterruptedError):
        liftline.tune(duffing_log, **COLUMNS, **ENDLESS, progress=listen)
    other.join()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGINT to send")
def test_ctrl_c_stops_a_job_and_leaves_the_package_usable():
    # Only another thread announces the job, so the job must have given up the GIL as well.
    program = f"""
import signal, threading, liftline
signal.signal(signal.SIGINT, signal.default_int_handler)
log = liftline.simulate("lorenz", episodes=200, measurement_noise=0.1)
threading.Timer(0.5, print, ["running"], {{"flush": True}}).start()
try:
    liftline.tune(log, ["x1", "x2"], "u", **{ENDLESS})
except KeyboardInterrupt:
    print(liftline.fit(log, "x1", "u", model="linear", features="identity").kind)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline().strip() == b"running"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0].strip() == b"linear"
        finally:
            child.kill()
    assert child.returncode == 0


def fit_a_large_log(seed):
    log = liftline.simulate("duffing", seed=seed)
    return liftline.fit(log, **COLUMNS, features="poly:5")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Python does not fork")
def test_a_forked_process_can_fit_after_its_parent_has():
    model = fit_a_large_log(1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fit_a_large_log, [1]).get(timeout=120) == model


def test_numpy_is_all_that_it_imports():
    program = "import sys, liftline; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert {"numpy", "pandas", "polars", "scipy", "dask"} & set(modules.split()) == {"numpy"}


def test_the_stubs_match_the_native_module(tmp_path):
    configuration = Path(__file__).parents[1] / "pyproject.toml"
    words = ["-m", "mypy.stubtest", "--mypy-config-file", configuration, "liftline._native"]
    done = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("module", [liftline, liftline._mdp])
def test_the_examples_in_docstrings_hold(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed

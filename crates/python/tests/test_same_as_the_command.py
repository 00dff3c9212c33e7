"""Python and the command give the same bits, and take the same settings."""

import inspect
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import liftline

SIMULATE = "simulate --system van-der-pol --episodes 12 --steps 60 --seed 3 -o log.csv"
COLUMNS = {"states": ["x1", "x2"], "inputs": ["u"]}


def flags(keywords):
    words = []
    for name, value in keywords.items():
        flag = "--" + name.rstrip("_").replace("_", "-")
        values = ",".join(map(str, value)) if isinstance(value, list) else value
        words.append(flag if value is True else f"{flag}={values}")
    return " ".join(words)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"model": "linear", "features": "poly:2+rbf:8", "delays": 2, "input_delays": 1, "seed": 4},
        {"model": "markov", "features": "gaussian:4", "actions": 2},
        {"model": "linear", "features": "poly:2", "stable": True},
        {"features": "poly:2", "refine": True, "saturate": 0.5},
        {"features": "poly:2", "loss": "l1", "feedthrough": True},
        {"features": "poly:2", "forget": 0.99, "ridge": 1e-4, "no_relift": True},
        {"model": "state-space", "order": 2, "units": 0, "dead_time": 0, "no_refine": True},
    ],
)
def test_every_form_of_the_data_gives_the_commands_model(command, tmp_path, keywords):
    command(SIMULATE)
    command(f"fit log.csv {flags(COLUMNS | keywords)} -o model.json")
    expected = (tmp_path / "model.json").read_text()

    log = liftline.simulate("van-der-pol", episodes=12, steps=60, seed=3)
    for data in [tmp_path / "log.csv", log, pd.DataFrame(log), pl.DataFrame(log)]:
        assert liftline.fit(data, **COLUMNS, **keywords).to_json() == expected


def test_tune_finds_the_commands_model_and_names_its_keywords(command, tmp_path):
    command(SIMULATE)
    command(f"tune log.csv {flags(COLUMNS)} --budget 0.3 -o model.json")

    model = liftline.tune(tmp_path / "log.csv", **COLUMNS, budget=0.3)
    model.save(tmp_path / "own.json")
    assert (tmp_path / "own.json").read_bytes() == (tmp_path / "model.json").read_bytes()
    assert liftline.fit(tmp_path / "log.csv", **COLUMNS, **model.report.chosen.keywords) == model
    assert model.report.ranking[0] == model.report.chosen


def test_predict_and_inspect_report_what_the_command_does(command, tmp_path, duffing, duffing_log):
    duffing.save(tmp_path / "model.json")
    pd.DataFrame(duffing_log).to_csv(tmp_path / "log.csv", index=False)

    scores = json.loads(command("predict model.json log.csv --warmup 3 --json -o run.csv"))
    prediction = duffing.predict(duffing_log, warmup=3)
    written = pl.read_csv(tmp_path / "run.csv")
    assert prediction.rmse.tolist() == scores["rmse"]
    assert np.array_equal(prediction.states, written[["x1", "x2"]])
    assert np.array_equal(prediction.measured, written[["x1_measured", "x2_measured"]])
    assert np.array_equal(prediction.time, written["t"])

    facts = json.loads(command("inspect model.json log.csv --json"))
    inspection = duffing.inspect(duffing_log)
    assert set(inspection) == set(facts)
    assert inspection.residuals == facts["residuals"]
    assert duffing.spectrum().tolist() == [complex(*parts) for parts in facts["eigenvalues"]]


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("linear", {"u_min": -1, "u_max": 1, "du_max": 0.3, "terminal": "lqr"}),
        ("linear", {"q": "auto", "r": "auto", "x_max": [0.5, 2], "soft": 100, "r_delta": 0.1}),
        ("duffing", {"horizon": 15, "u_levels": [-2, 0, 2]}),
        ("duffing", {"method": "policy", "u_min": -2, "u_max": 2}),
        ("oven", {"target": 60, "u_min": 0, "u_max": 100, "offset_free": True, "drift": 2}),
    ],
)
def test_a_controller_answers_as_the_command_does(command, tmp_path, request, name, keywords):
    model = request.getfixturevalue(name)
    model.save(tmp_path / "model.json")
    count = len(model.states)
    level = 50 if name == "oven" else 0

    lines = [{"state": [level + np.sin(0.3 * k + i) for i in range(count)]} for k in range(20)]
    lines[5]["state"][0] = None
    lines[8]["target"] = [[level + 0.1] * count, [level + 0.2] * count]
    lines[12]["applied"] = [0.0]
    stdin = "".join(json.dumps(line) + "\n" for line in lines)
    answers = command(f"control model.json --stdio {flags(keywords)}", stdin).splitlines()

    controller = liftline.Controller(model, **keywords)
    for line, answer in zip(lines, map(json.loads, answers), strict=True):
        assert controller(**line).tolist() == answer["input"]
        assert controller.status == answer["status"]
        assert controller.estimate.tolist() == answer["estimate"]


def test_simulated_loops_cost_what_the_commands_do(command, tmp_path, duffing, oven):
    duffing.save(tmp_path / "duffing.json")
    line = "control duffing.json --system duffing --from 1,1 --steps 20 --json"
    run = liftline.Controller(duffing).simulate("duffing", [1, 1], steps=20)
    assert dict(run) == json.loads(command(line))

    oven.save(tmp_path / "oven.json")
    settings = {"target": 60, "u_min": 0, "u_max": 100, "offset_free": True}
    outcome = json.loads(command(f"control oven.json --rehearse --json {flags(settings)}"))
    assert liftline.Controller(oven, **settings).rehearse().cost == outcome["cost"]


#: Flags that say where results go, or that are calls and attributes in Python.
NO_KEYWORDS = {"help", "output", "plot", "json", "top", "stdio", "rehearse"}
NO_KEYWORDS |= {"save_policy", "save_controller"}


@pytest.mark.parametrize(
    ("subcommand", "calls"),
    [
        ("fit", [liftline.fit]),
        ("tune", [liftline.tune]),
        ("compare", [liftline.compare]),
        ("simulate", [liftline.simulate]),
        ("predict", [liftline.Model.predict]),
        ("inspect", [liftline.Model.inspect]),
        ("control", [liftline.Controller, liftline.Controller.simulate]),
    ],
)
def test_the_keywords_are_the_flags(command, subcommand, calls):
    listed = re.findall(r"^ +(?:-\w, )?--([\w-]+)", command(f"{subcommand} --help"), re.MULTILINE)
    expected = {flag.replace("-", "_") for flag in listed} - NO_KEYWORDS

    keywords = {name.rstrip("_") for call in calls for name in inspect.signature(call).parameters}
    positional = {"self", "data", "progress"} | ({"model"} if subcommand == "control" else set())
    assert keywords - positional == expected


def test_every_keyword_reaches_the_library(duffing, duffing_log):
    """A keyword that nothing read would take this value without complaint."""
    controller = liftline.Controller(duffing)
    calls = [
        (liftline.fit, [duffing_log]),
        (liftline.tune, [duffing_log]),
        (liftline.compare, [duffing_log]),
        (liftline.simulate, ["duffing"]),
        (liftline.Controller, [duffing]),
        (duffing.predict, [duffing_log]),
        (duffing.inspect, []),
        (controller.rehearse, []),
        (controller.simulate, ["duffing", [0, 0]]),
    ]
    for call, arguments in calls:
        for name in list(inspect.signature(call).parameters)[len(arguments) :]:
            if name not in ("data", "progress", "load_policy", "plant", "checkpoint", "log"):
                with pytest.raises(TypeError, match=f"`{name}` takes"):
                    call(*arguments, **{name: object()})


def test_the_package_runs_the_command_with_its_exit_code():
    def run(*words):
        return subprocess.run([sys.executable, "-m", "liftline", *words], capture_output=True)

    assert run("--version").stdout.split() == [b"liftline", liftline.__version__.encode()]
    assert run("fit").returncode == 2
    assert run("inspect", "no such file").returncode == 1

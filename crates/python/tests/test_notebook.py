"""Help, tables and figures, as the user of a notebook meets them."""

import inspect
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import liftline
import liftline.dask
from conftest import LINEAR, linear_log


@pytest.mark.parametrize(
    "call",
    [
        liftline.fit,
        liftline.tune,
        liftline.compare,
        liftline.simulate,
        liftline.dask.fit,
        liftline.dask.tune,
        liftline.Model.predict,
        liftline.Model.inspect,
        liftline.Controller.__init__,
        liftline.Controller.rehearse,
        liftline.Controller.simulate,
    ],
)
def test_help_describes_every_parameter_in_the_words_of_python(call):
    entries = re.findall(r"^    ([a-z_, ]+): \S", call.__doc__, re.MULTILINE)
    described = {name for entry in entries for name in entry.split(", ")}
    assert described == set(inspect.signature(call).parameters) - {"self"}
    assert "--" not in call.__doc__


@pytest.fixture(scope="module")
def tuned():
    log = linear_log().rename(columns={"x1": "<b>"})
    return liftline.tune(log, ["<b>", "x2"], "u", budget=0.1)


def test_a_report_shows_as_tables_in_which_names_stay_text(tuned):
    lines = repr(tuned.report).splitlines()
    assert ["rows_used", "400"] in [line.split() for line in lines]
    assert lines[lines.index("ranking:") + 1].split() == ["error", "weights", "keywords"]
    assert repr(tuned.report.ranking).split()[0] == "error"

    for result in [tuned.inspect(), liftline.Controller(tuned).rehearse()]:
        page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
        assert "<b>" in "".join(page.itertext())


def test_results_convert_to_frames(tuned, linear):
    ranking = tuned.report.to_frame()
    assert ranking["error"].tolist() == [entry.error for entry in tuned.report.ranking]
    assert linear.report.to_frame()["rows_used"].tolist() == [400]

    log = linear_log().assign(t=np.arange(400) / 2)
    frame = linear.predict(log).to_frame()
    np.testing.assert_allclose(frame[["t", "x1", "x2_measured"]], log[["t", "x1", "x2"]], atol=1e-9)
    assert frame["scored"].tolist() == [False] + [True] * 399

    run = liftline.Controller(linear).rehearse()
    assert run.to_frame().equals(pd.DataFrame(run.table))
    comparison = liftline.compare(linear_log(), ["x1", "x2"], "u", budget=0.05)
    assert comparison.to_frame()["name"].tolist() == [own.name for own in comparison.contenders]


STAMPS = pd.date_range("2024-02-29 23:00", periods=400, freq="2min")


@pytest.mark.parametrize(
    ("columns", "label", "tick"),
    [
        ({}, "row", "300"),
        ({"t": 5000 + np.arange(400)}, "time (s)", "5300"),
        ({"time (min)": 100 + np.arange(400) / 10}, "time (min)", "130"),
        ({"when": STAMPS}, "time (h) from 2024-02-29 23:00:00", "12"),
        ({"when": STAMPS.strftime("%d.%m.%Y %H:%M")}, "time (h) from 29.02.2024 23:00", "12"),
        ({"t": np.arange(400) % 200}, "time (s), one episode after another", "300"),
    ],
)
def test_a_prediction_is_drawn_over_the_logs_own_time_with_its_inputs(columns, label, tick):
    log = linear_log().assign(**columns).rename(columns={"u": "valve"})
    svg = liftline.fit(log, **LINEAR | {"inputs": "valve"}).predict(log).plot().svg
    assert {label, tick, "valve"} <= {
        text.strip() for text in ElementTree.fromstring(svg).itertext()
    }


def test_a_controller_shows_and_returns_what_holds(linear):
    controller = liftline.Controller(linear, target=[1, 1], u_min=-1, u_max=1)
    controller([0, 0], target=[0.5, 0.5])
    assert "target=[1, 1]" not in repr(controller)

    with pytest.warns(liftline.LiftlineWarning) as told:
        run = controller.rehearse()
    assert [notice.kind for notice in run.notices] == [own.message.kind for own in told]


def test_a_single_state_takes_a_flat_preview(oven):
    ramp = np.linspace(150, 160, 30)
    first, second = (liftline.Controller(oven, target=150) for _ in range(2))
    assert first([150.0], target=ramp) == second([150.0], target=ramp[:, None])

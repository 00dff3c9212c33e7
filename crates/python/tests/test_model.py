"""A model's matrices, files and looks."""

import copy
import pickle
from pathlib import Path
from xml.etree import ElementTree

import control
import numpy as np
import pytest

import liftline
from conftest import LINEAR, A, B, linear_log


def test_the_matrices_of_a_linear_plant_are_its_own(linear):
    np.testing.assert_allclose(linear.A, A, atol=1e-12)
    np.testing.assert_allclose(linear.B, B, atol=1e-12)
    np.testing.assert_allclose(linear.drift, 0, atol=1e-12)
    assert np.array_equal(linear.C, np.eye(2))
    assert np.array_equal(linear.D, np.zeros((2, 1)))
    assert linear.H.shape == (0, 2, 2)
    np.testing.assert_allclose(np.sort(linear.spectrum()), np.sort(np.linalg.eigvals(A)))


@pytest.mark.parametrize("kind", ["linear", "bilinear"])
def test_the_matrices_of_a_lifted_model_give_its_prediction(kind):
    log = liftline.simulate("two-input", episodes=30, steps=12, u_range=(-1, 5))
    columns = {"states": ["x1", "x2"], "inputs": ["u1", "u2"]}
    model = liftline.fit(log, **columns, model=kind, features="poly:3", relift=False)

    x = model.encode([log["x1"][0], log["x2"][0]])
    outputs = []
    for u in np.column_stack([log["u1"], log["u2"]])[:12]:
        outputs.append(model.C @ x + model.D @ u + model.offset)
        products = sum(entry * H @ x for entry, H in zip(u, model.H, strict=False))
        x = model.A @ x + model.B @ u + products + model.drift
    np.testing.assert_allclose(outputs, model.predict(log, rows=(0, 12)).states, atol=1e-9)


def step_response_by_prediction(model, rows=60):
    """The difference between two forecasts, of which one has a step of 1 in its input."""

    def forecast(step):
        log = {name: [0.0] * 20 + [np.nan] * rows for name in model.states}
        log[model.inputs[0]] = [0.0] * 20 + [step] * rows
        return model.predict(log, warmup=20).states[20:]

    return forecast(1.0) - forecast(0.0)


@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize(
    "keywords",
    [
        {"model": "linear", "features": "identity", "delays": 3},
        {"model": "linear", "features": "poly:2", "delays": 1, "relift": False},
        {"model": "state-space", "order": 2, "units": 0, "dead_time": 3, "no_refine": True},
    ],
)
def test_python_control_steps_as_the_model_does(oven_log, keywords, feedthrough):
    model = liftline.fit(oven_log, "temperature", "power", **keywords, feedthrough=feedthrough)
    system = model.to_control()
    assert (system.dt, system.input_labels) == (0.5, ["power"])

    response = control.step_response(system, 0.5 * np.arange(60), squeeze=False).outputs[:, 0].T
    np.testing.assert_allclose(response, step_response_by_prediction(model), atol=1e-8)


@pytest.mark.parametrize("features", ["poly:2", "hats:4", "rbf:5", "tanh:4", "identity"])
def test_a_constant_feature_is_no_pole(features):
    model = liftline.fit(linear_log(), **LINEAR | {"features": features}, saturate=1, relift=False)
    system = model.to_control()
    end = control.step_response(system, np.arange(2000), squeeze=False).outputs[:, 0, -1]
    np.testing.assert_allclose(np.ravel(system.dcgain()), end, atol=1e-6)

    inspection = model.inspect()
    assert len(model.spectrum()) == system.nstates == len(inspection.to_frame())
    assert inspection.spectral_radius == pytest.approx(abs(system.poles()).max())
    assert inspection.spectral_radius < 0.999


def test_an_integrator_stays_a_pole():
    log = linear_log().assign(x1=lambda log: log["u"].shift(fill_value=0).cumsum())
    model = liftline.fit(log, **LINEAR, saturate=1)
    assert abs(model.spectrum()[0]) == pytest.approx(1)
    response = control.step_response(model.to_control(), np.arange(10)).outputs[0, 0]
    np.testing.assert_allclose(response, np.arange(10), atol=1e-6)


@pytest.mark.parametrize("delays", [0, 2])
def test_python_control_runs_a_model_without_inputs(delays):
    decay = {"y": 0.9 ** np.arange(50) + 0.5 ** np.arange(50)}
    model = liftline.fit(decay, "y", model="linear", features="identity", delays=delays)
    system = model.to_control()
    assert (system.nstates, system.ninputs, system.B.shape) == (delays + 1, 0, (delays + 1, 0))
    np.testing.assert_allclose(np.sort(system.poles()), np.sort(np.linalg.eigvals(model.A)))


def test_an_assignment_that_would_have_no_effect_raises(linear):
    controller = liftline.Controller(linear, u_max=3)
    for owner, name in [(controller, "u_max"), (controller, "model"), (linear, "dt")]:
        with pytest.raises(AttributeError, match=name):
            setattr(owner, name, 1)


def test_a_forecast_gives_no_warning_and_begins_at_an_estimate(oven, oven_log):
    def predicted(readings):
        future = {"temperature": np.r_[readings, np.full(50, np.nan)]}
        return oven.predict(future | {"power": np.full(len(readings) + 50, 50.0)}, warmup=10)

    mean = oven_log["temperature"].mean()
    assert predicted([mean] * 10).report.notices == []
    assert "reading missing" in str(predicted([mean, np.nan] + [mean] * 8).report.notices[0])

    blind = predicted([])
    assert blind.report.notices == []
    assert blind.states[0, 0] == pytest.approx(mean)


def test_a_model_that_is_not_linear_is_not_passed_off_as_one(duffing):
    with pytest.raises(liftline.ModelError, match="not linear"):
        duffing.to_control()


def test_a_chain_has_a_stochastic_matrix_for_each_action(duffing_log):
    settings = {"model": "markov", "features": "hats:4", "actions": 3}
    matrices = liftline.fit(duffing_log, ["x1", "x2"], "u", **settings).transition_matrices
    assert matrices.shape == (3, 16, 16)
    np.testing.assert_allclose(matrices.sum(axis=1), 1)


def test_changing_an_array_does_not_change_the_model(linear):
    linear.A[:] = 0
    np.testing.assert_allclose(linear.A, A, atol=1e-12)


@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_models_and_results_pickle_and_copy(twin, duffing, duffing_log, linear):
    assert twin(duffing) == duffing != linear
    assert hash(twin(duffing)) == hash(duffing)
    assert twin(duffing).report.rows_used == 1000
    assert twin(duffing).report.notices[0].kind == "episode_column"

    prediction = duffing.predict(duffing_log)
    assert np.array_equal(twin(prediction).states, prediction.states)
    assert twin(prediction).plot() == prediction.plot()
    assert twin(duffing.inspect()).plot() == duffing.inspect().plot()


def test_every_released_model_file_loads_and_pickles():
    fixtures = sorted((Path(__file__).parents[2] / "models/tests/fixtures").rglob("*.json"))
    models = [liftline.load(path) for path in fixtures if '"liftline-model"' in path.read_text()]
    assert len(models) >= 6
    assert pickle.loads(pickle.dumps(models)) == models


def test_a_bad_file_names_its_fault(tmp_path, linear):
    (tmp_path / "cut.json").write_text(linear.to_json()[:100])
    with pytest.raises(liftline.ModelError, match="cut.json"):
        liftline.load(tmp_path / "cut.json")
    with pytest.raises(FileNotFoundError):
        liftline.load(tmp_path / "absent.json")
    with pytest.raises(FileNotFoundError):
        linear.save(tmp_path / "no folder" / "model.json")


def test_reprs_say_what_matters(linear, oven):
    assert "linear, states=['x1', 'x2'], inputs=['u']" in repr(linear)
    assert "order=2" in repr(oven)
    assert "400 rows; RMSE x1:" in repr(linear.predict(linear_log()))
    assert "u_max=3" in repr(liftline.Controller(linear, u_max=3))


def test_a_notebook_gets_figures_in_which_names_stay_text():
    name = "<script>&"
    log = linear_log().rename(columns={"x1": name})
    model = liftline.fit(log, **LINEAR | {"states": [name, "x2"]})

    for result in [model.predict(log), model.inspect(), liftline.Controller(model).rehearse()]:
        svg = ElementTree.fromstring(result.plot()._repr_svg_())
        assert name in "".join(svg.itertext())

    comparison = liftline.compare(log, [name, "x2"], "u", budget=0.05)
    assert "<script>" not in comparison.html + comparison._repr_html_()
    assert "model='linear'" in comparison.html.replace("&#39;", "'")
    assert "Free run" in repr(comparison)
    assert (
        liftline.fit(log, [name, "x2"], "u", **comparison.contenders[1].keywords).kind == "linear"
    )

"""A controller in a loop that Python runs."""

import copy
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import liftline
from conftest import A, B, linear_log


def test_without_limits_it_is_the_lqr(linear):
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), [[0.3]])
    gain = np.linalg.solve(0.3 + B.T @ P @ B, B.T @ P @ A)

    controller = liftline.Controller(linear, r=0.3, horizon=5, terminal="lqr")
    state = np.array([1.0, -2.0])
    np.testing.assert_allclose(controller(state), -gain @ state, rtol=1e-6)
    np.testing.assert_allclose(controller.plan.states[0], (A - B @ gain) @ state, rtol=1e-6)
    assert controller.plan.inputs.shape == (5, 1)
    assert (controller.status, controller.steps) == ("converged", 1)


@pytest.mark.parametrize(
    "state",
    [
        (1, 2),
        np.array([1, 2], np.float32),
        np.array([[1.0], [2.0]]),
        np.array([2.0, 0.0, 1.0])[::-2],
        np.array([1.0, 2.0], ">f8"),
        {"x2": 2, "x1": 1},
        pd.Series({"u": 7, "x2": 2, "x1": 1}),
        pd.Series([1, 2]),
    ],
)
def test_a_state_comes_in_any_form(linear, state):
    assert liftline.Controller(linear)(state) == liftline.Controller(linear)([1.0, 2.0])


def test_none_nan_and_a_mask_are_all_a_missing_reading(linear):
    def after(state):
        controller = liftline.Controller(linear)
        controller([1.0, 2.0])
        return controller(state)

    masked = np.ma.array([9.0, 1.0], mask=[True, False])
    assert after([None, 1.0]) == after([np.nan, 1.0]) == after(masked) != after([9.0, 1.0])
    assert after([pd.NA, 1.0]) == after([None, 1.0])
    assert after(None) == after([None, None])


@pytest.mark.parametrize(
    ("state", "news", "error"),
    [
        ([1.0], {"target": [5, 5]}, ValueError),
        ([np.inf, 0.0], {"target": [5, 5]}, ValueError),
        ("12", {}, TypeError),
        ([1j, 0], {}, TypeError),
        ([1.0, 2.0], {"target": [1, 2, 3]}, ValueError),
        ([1.0, 2.0], {"target": [np.nan, 2]}, ValueError),
        ([1.0, 2.0], {"target": []}, ValueError),
        ([1.0, 2.0], {"measured": [1]}, ValueError),
        ([1.0, 2.0], {"applied": [1, 2]}, ValueError),
    ],
)
def test_a_refused_call_leaves_the_controller_as_it_was(linear, state, news, error):
    controller = liftline.Controller(linear)
    with pytest.raises(error):
        controller(state, **news)
    assert controller.steps == 0
    assert controller([1.0, 2.0]) == liftline.Controller(linear)([1.0, 2.0])


def test_a_measured_input_is_answered_and_not_chosen():
    log = liftline.simulate("two-input", episodes=40, steps=8)
    model = liftline.fit(log, ["x1", "x2"], ["u1", "u2"], model="linear", features="identity")

    def answer(load):
        controller = liftline.Controller(model, measured="u1", u_max={"u2": 5})
        assert controller.inputs == ["u2"]
        return controller([0.0, 0.0], measured=[load])

    refused = liftline.Controller(model, measured="u1", u_max={"u2": 5})
    refused([0.0, 0.0], measured=[0.0])
    with pytest.raises(liftline.SettingError, match="`target` takes a row"):
        refused([0.0, 0.0], measured=[1.0], target=[1, 2, 3])
    np.testing.assert_allclose(refused([0.0, 0.0]), answer(0.0), atol=1e-9)

    assert answer(0.0).shape == (1,)
    assert abs(answer(1.0) - answer(0.0)) > 0.1


@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_twin_goes_on_from_the_same_state_and_by_itself(oven, twin):
    controller = liftline.Controller(oven, target=60, u_min=0, u_max=100, offset_free=True)
    first = controller(50.0)
    controller(None, target=55, applied=30)
    controller.hold()

    other = twin(controller)
    answers = [other(50 + 0.1 * k) for k in range(10)]
    assert answers == [controller(50 + 0.1 * k) for k in range(10)]

    other.reset()
    assert (other(50.0), other.steps, controller.steps) == (first, 1, 13)


def test_a_pickle_does_not_grow_with_the_run(linear):
    controller = liftline.Controller(linear, horizon=2)
    controller([1.0, 1.0])
    size = len(pickle.dumps(controller))
    for _ in range(25_000):
        controller([1.0, 1.0])

    assert len(pickle.dumps(controller)) < size + 100
    twin = pickle.loads(pickle.dumps(controller))
    assert twin.steps == copy.copy(controller).steps == 25_001
    assert twin.plan.cost == controller.plan.cost
    assert twin([0.5, 0.0]) == controller([0.5, 0.0])
    assert twin.plan.cost == controller.plan.cost


def test_a_pickle_that_holds_every_call_still_loads():
    pickled = Path(__file__).with_name("fixtures") / "controller-with-calls.pickle"
    controller = pickle.loads(pickled.read_bytes())
    twin = pickle.loads(pickle.dumps(controller))
    assert controller.steps == 4
    with warnings.catch_warnings(action="ignore"):
        assert controller(22.5) == pytest.approx([0.96663318, 1.81814494], rel=1e-4)
        assert twin(22.5) == pytest.approx([0.96663318, 1.81814494], rel=1e-4)


def test_a_loop_goes_on_from_its_files(tmp_path, oven):
    steady = liftline.Controller(oven, target=60, u_min=0, u_max=100, offset_free=True)
    steady.save(tmp_path / "loop.json")
    files = {"checkpoint": tmp_path / "state.json", "log": tmp_path / "run.csv"}

    answers = []
    for first in (0, 5):
        loop = liftline.Controller.load(tmp_path / "loop.json", **files)
        assert loop.steps == first
        answers += [loop(50.0 + k)[0] for k in range(first, first + 5)]
        copy.copy(loop)(70.0)
    assert answers == [steady(50.0 + k)[0] for k in range(10)]

    log = pd.read_csv(files["log"])
    assert list(log["episode"]) == [0] * 5 + [1] * 5
    assert list(log[oven.inputs[0]]) == pytest.approx(answers, rel=1e-14)
    assert loop.model == oven and "horizon" not in repr(loop) and "target=[60.0]" in repr(loop)
    with pytest.raises(liftline.ModelError, match="other settings"):
        liftline.Controller(oven, target=61, checkpoint=files["checkpoint"])


def test_a_saved_policy_answers_as_before(tmp_path, duffing):
    controller = liftline.Controller(duffing, method="policy", u_min=-2, u_max=2)
    controller.save_policy(tmp_path / "policy.json")
    loaded = liftline.Controller(duffing, load_policy=tmp_path / "policy.json")
    (tmp_path / "policy.json").unlink()

    assert pickle.loads(pickle.dumps(loaded))([0.3, 0.2]) == controller([0.3, 0.2])
    assert controller.plan is None
    with pytest.raises(liftline.SettingError, match='method="policy"'):
        liftline.Controller(duffing).save_policy(tmp_path / "policy.json")


def test_labels_are_never_passed_over(linear):
    for state in [pd.Series({"x2": 2, "X": 1}), {"x1": 1}]:
        with pytest.raises(liftline.SettingError, match="is labelled"):
            liftline.Controller(linear)(state)
    with pytest.raises(liftline.SettingError, match="is labelled"):
        liftline.Controller(linear, x_max={"x3": 1})

    row = next(pd.DataFrame({"x2": [2.0], "x1": [1.0]}).itertuples())
    assert liftline.Controller(linear)(row) == liftline.Controller(linear)([1, 2])


def test_labels_that_are_no_strings_are_names_too():
    log = linear_log().rename(columns={"x1": 1, "x2": 0})
    model = liftline.fit(log, ["1", "0"], "u", model="linear", features="identity")
    row = pd.Series({0: 2.0, 1: 1.0})
    assert liftline.Controller(model)(row) == liftline.Controller(model)([1, 2])


def test_levels_may_be_given_by_name(linear):
    assert liftline.Controller(linear, u_levels={"u": [-7, 9]})([1, 2])[0] in (-7, 9)
    with pytest.raises(liftline.SettingError, match="names of the inputs"):
        liftline.Controller(linear, u_levels={"v": [0, 1]})


def test_a_limit_that_is_left_out_is_none(linear):
    def answer(x_max):
        return liftline.Controller(linear, target=[1, 1], x_max=x_max)([0, 0])

    assert answer({"x2": 0.2}) == answer([None, 0.2]) == answer([np.inf, 0.2]) != answer(np.inf)

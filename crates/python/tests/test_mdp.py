"""The solvers of decision processes, against linear algebra."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import liftline

METHODS = ["modified-policy-iteration", "policy-iteration", "value-iteration", "linear-program"]


def process(seed, states=4, actions=3):
    random = np.random.default_rng(seed)
    weights = random.random((actions, states, states))
    weights = np.where(weights > 0.5, weights, 0) + 0.1 * np.eye(states)
    return weights / weights.sum(axis=1, keepdims=True), random.random((states, actions))


def values_of(policy, transitions, costs, discount):
    states = np.arange(len(policy))
    onward = transitions[policy, :, states]
    return np.linalg.solve(np.eye(len(policy)) - discount * onward, costs[states, policy])


@given(seed=st.integers(0, 1000), method=st.sampled_from(METHODS))
def test_no_policy_is_better_than_the_solution(seed, method):
    transitions, costs = process(seed)
    policies = itertools.product(range(3), repeat=4)
    best = np.min([values_of(list(p), transitions, costs, 0.9) for p in policies], axis=0)

    solution = liftline.Mdp(transitions, costs).solve(0.9, method=method)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution.values, best, rtol=0, atol=solution.error_bound + 1e-12)
    np.testing.assert_allclose(values_of(solution.policy, transitions, costs, 0.9), best, rtol=1e-4)


@pytest.mark.parametrize(
    "form", [scipy.sparse.csr_array, scipy.sparse.csc_matrix, scipy.sparse.coo_array, np.array]
)
def test_sparse_and_row_stochastic_matrices_are_the_same_process(form):
    transitions, costs = process(1)
    expected = liftline.Mdp(transitions, costs).solve(0.9).values

    by_columns = liftline.Mdp([form(matrix) for matrix in transitions], costs)
    by_rows = liftline.Mdp([form(matrix.T) for matrix in transitions], costs, stochastic="row")
    for mdp in [by_columns, by_rows, pickle.loads(pickle.dumps(by_rows))]:
        assert np.array_equal(mdp.solve(0.9).values, expected)


def test_a_policy_is_evaluated_and_a_finite_horizon_is_exact():
    transitions, costs = process(2)
    mdp = liftline.Mdp(transitions, costs)
    expected = values_of([0, 2, 1, 1], transitions, costs, 0.8)
    np.testing.assert_allclose(mdp.evaluate([0, 2, 1, 1], 0.8).values, expected, rtol=1e-7)

    last_step = costs.min(axis=1)
    two_steps = costs + (last_step @ transitions).T
    solution = mdp.solve_finite(1.0, 2)
    np.testing.assert_allclose(solution.values, [two_steps.min(axis=1), last_step, np.zeros(4)])
    assert np.array_equal(solution.policies[0], two_steps.argmin(axis=1))


def test_a_solve_that_is_cut_short_warns():
    with pytest.warns(liftline.LiftlineWarning, match="did not converge"):
        solution = liftline.Mdp(*process(3)).solve(0.99, max_iterations=1)
    assert solution.status == "iteration limit"


def test_what_is_no_process_is_refused():
    transitions, costs = process(4)
    for bad, cause in [
        ((transitions.transpose(0, 2, 1), costs), "stochastic"),
        ((transitions * np.nan, costs), "action 0.*state 0"),
        ((transitions[:2], costs), "3 action"),
        ((transitions, costs.T), "3 × 3"),
        ((transitions, costs * np.inf), "allowed action"),
    ]:
        with pytest.raises(liftline.SettingError, match=cause):
            liftline.Mdp(*bad)
    with pytest.raises(liftline.SettingError, match="discount"):
        liftline.Mdp(transitions, costs).solve(1.0)


def test_a_forbidden_action_needs_no_probabilities():
    moves = [[[0.5, 0.5], [0, 1]], [[0, 1], [0, 0]]]
    solution = liftline.Mdp(moves, [[-5, -10], [1, np.inf]], stochastic="row").solve(0.95)
    # v₂ = 1 / (1 − 0.95), and v₁ = −5 + 0.95 (v₁ + v₂) / 2.
    np.testing.assert_allclose(solution.to_frame()["value"], [60 / 7, 20])
    with pytest.raises(liftline.SettingError, match="sum to 0"):
        liftline.Mdp(moves, [[-5, -10], [1, 2]], stochastic="row")

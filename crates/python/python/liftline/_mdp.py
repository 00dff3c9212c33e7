"""Finite Markov decision processes, from a user's own matrices."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Floats, real
from ._errors import SettingError
from ._tables import pandas

Method = Literal[
    "modified-policy-iteration", "policy-iteration", "value-iteration", "linear-program"
]


@dataclass(frozen=True, eq=False)
class Solution:
    """The values and the policy of a discounted process.

    Attributes:
        values: The cost-to-go of each state.
        policy: The action of each state.
        error_bound: No value is further than this from the exact one.
        status: "converged", "iteration limit" or "stalled".
        iterations: The number of Bellman steps, or of interior-point iterations.
    """

    values: Floats
    policy: NDArray[np.intp]
    error_bound: float
    status: str
    iterations: int

    def to_frame(self) -> Any:
        """A pandas frame with the value and the action of each state."""
        return pandas().DataFrame({"value": self.values, "action": self.policy})


@dataclass(frozen=True, eq=False)
class FiniteSolution:
    """The solution of a process that ends.

    Attributes:
        values: Times × states: the cost-to-go, from the start to the terminal values.
        policies: The same of the actions, for each time before the end.
    """

    values: Floats
    policies: NDArray[np.intp]


class Compressed(NamedTuple):
    """A matrix by columns: where each starts, and the row and the value of each entry."""

    starts: NDArray[np.uintp]
    rows: NDArray[np.uintp]
    values: Floats


class Mdp:
    """A finite Markov decision process with costs to minimise.

    >>> wait, leave = [[1, 0], [0, 1]], [[0, 0], [1, 1]]
    >>> Mdp([wait, leave], costs=[[1, 4], [0, 0]]).solve(0.9).policy
    array([1, 0])

    Args:
        transitions: One square matrix for each action, dense or SciPy sparse.
        costs: States × actions. An infinite cost forbids the action there, which then needs no
            probabilities.
        stochastic: With "column", as in the paper, `P[i, j]` is the probability of going from `j`
            to `i`. With "row" it is that of going from `i` to `j`.
    """

    def __init__(
        self, transitions: Any, costs: ArrayLike, *, stochastic: Literal["column", "row"] = "column"
    ) -> None:
        if stochastic not in ("column", "row"):
            raise SettingError(f'`stochastic` takes "column" or "row", but is {stochastic!r}')
        self._costs = np.array(real("costs", costs), order="F")
        if self._costs.ndim != 2 or self._costs.size == 0:
            raise SettingError(f"`costs` is states × actions, but has the shape {np.shape(costs)}")
        self.states, self.actions = self._costs.shape

        matrices = [_compressed(matrix, self.states, stochastic) for matrix in transitions]
        if len(matrices) != self.actions:
            raise SettingError(
                f"`costs` has {self.actions} action(s), but `transitions` has {len(matrices)}"
            )
        self._transitions = _side_by_side(matrices)
        self._native = _native.Mdp(*self._transitions, self._costs)

    def solve(
        self,
        discount: float,
        *,
        method: Method | None = None,
        tolerance: float | None = None,
        max_iterations: int | None = None,
    ) -> Solution:
        """The optimal values and policy. A solve that does not converge warns.

        Args:
            discount: From 0 to below 1.
            method: By default modified policy iteration, which is usually the fastest.
            tolerance: An iteration stops once its error bound is this share of the largest value.
            max_iterations: It stops after this many Bellman steps anyway.
        """
        keywords = {"method": method, "tolerance": tolerance, "max_iterations": max_iterations}
        return _solution(self._native.solve(discount, keywords))

    def evaluate(self, policy: ArrayLike, discount: float) -> Solution:
        """The values of `policy`, which has an action for each state."""
        actions = np.asarray(policy)
        if actions.ndim != 1 or actions.dtype.kind not in "iu" or (actions < 0).any():
            raise SettingError("`policy` takes one whole number from 0 for each state")
        return _solution(self._native.evaluate(actions.tolist(), discount))

    def solve_finite(
        self, discount: float, horizon: int, terminal: ArrayLike | None = None
    ) -> FiniteSolution:
        """Backward induction over `horizon` steps, from `terminal` values that default to zero.

        It is exact, and the discount may be 1.
        """
        last = np.zeros(self.states) if terminal is None else terminal
        fields = self._native.solve_finite(discount, horizon, last)
        return FiniteSolution(fields["values"], fields["policies"].astype(np.intp))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_native": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._native = _native.Mdp(*self._transitions, self._costs)

    def __repr__(self) -> str:
        return f"<liftline.Mdp of {self.states} states and {self.actions} actions>"


def _solution(fields: dict[str, Any]) -> Solution:
    return Solution(**fields | {"policy": fields["policy"].astype(np.intp)})


def _compressed(matrix: Any, states: int, stochastic: str) -> Compressed:
    is_sparse = hasattr(matrix, "tocsc")
    if not is_sparse:
        matrix = real("transitions", matrix)
    if matrix.shape != (states, states):
        raise SettingError(
            f"`transitions` takes a {states} × {states} matrix for each action, but one has the "
            f"shape {matrix.shape}"
        )
    if stochastic == "row":
        matrix = matrix.T

    if is_sparse:
        by_columns = matrix.tocsc()
        starts, rows, values = by_columns.indptr, by_columns.indices, by_columns.data
    else:
        columns, rows = np.nonzero(matrix.T)
        starts, values = np.searchsorted(columns, np.arange(states + 1)), matrix[rows, columns]
    return Compressed(starts.astype(np.uintp), rows.astype(np.uintp), real("transitions", values))


def _side_by_side(matrices: list[Compressed]) -> Compressed:
    lengths = np.concatenate([np.diff(matrix.starts) for matrix in matrices])
    return Compressed(
        np.insert(np.cumsum(lengths), 0, 0),
        np.concatenate([matrix.rows for matrix in matrices]),
        np.concatenate([matrix.values for matrix in matrices]),
    )

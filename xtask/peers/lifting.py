"""Any pair of functions as a pykoop lifting of the state."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pykoop

from exchange import Array


class Given(pykoop.EpisodeIndependentLiftingFn):
    """Lifts the state by `lift`, and leaves the input as it is."""

    def __init__(self, lift: Callable[[Array], Array], decode: Callable[[Array], Array]) -> None:
        self.lift_state_by = lift
        self.decode_state_by = decode

    def __sklearn_clone__(self) -> "Given":
        return Given(self.lift_state_by, self.decode_state_by)

    def _fit_one_ep(self, rows: Array) -> tuple[int, int]:
        return self.lift_state_by(rows[:1, : self.n_states_in_]).shape[1], self.n_inputs_in_

    def _transform_one_ep(self, rows: Array) -> Array:
        states, inputs = np.hsplit(rows, [self.n_states_in_])
        return np.hstack([self.lift_state_by(states), inputs])

    def _inverse_transform_one_ep(self, rows: Array) -> Array:
        features, inputs = np.hsplit(rows, [self.n_states_out_])
        return np.hstack([self.decode_state_by(features), inputs])

    def _validate_parameters(self) -> None:
        """Two functions leave nothing to check."""

    def _transform_feature_names(self, names: Any, format: str | None = None) -> Any:
        return np.array([f"z{k}" for k in range(self.n_features_out_)], dtype=object)

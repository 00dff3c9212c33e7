"""A fitted model."""

import functools
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Floats, real
from ._errors import ModelError
from ._frames import Data, Path, tables
from ._keywords import InspectKeywords, PredictKeywords, Values, takes
from ._progress import ProgressOption, following
from ._results import Inspection, Prediction, Report


class Model:
    """A Markov, Koopman or state-space model. `fit`, `tune` and `load` make one.

    It never changes. Models are equal if their files are.

    Its matrices are in the units of the data, with `y` the measured states:

        x⁺ = A x + B u + Σₗ uₗ H[l] x + drift        y = C x + D u + offset

    In a linear model with identity features, no angles and no saturation, `x` is `y` and then its
    delays. In a state-space model it is `y`, the hidden states, and the inputs within their dead
    times; tanh units are linearised at the mean of the data. In any other model `x` is the
    features, see `encode`, and no re-lifting is shown. With feedthrough `x` is that of the row
    before; in a bilinear model, `u` is that of the next instead.

    Attributes:
        kind: "linear", "bilinear", "koopman", "markov", "controlled-markov" or "state-space".
        states: The names of the measured states.
        inputs: The names of the inputs.
        dt: The sampling period in seconds, if it is known.
        warmup: The measured rows from which a prediction should start.
        report: The account of the fit; `None` after `load`. If there was a search, its
            `chosen.keywords` fit the same model with none. `tune` adds its whole `ranking`.
    """

    def __init__(self, native: _native.Model, report: Report | None = None) -> None:
        if not isinstance(native, _native.Model):
            raise TypeError("a Model comes from liftline.fit(), tune() or load()")
        self._native = native
        self._facts = native.describe()
        # After `load` it is `None`, which a checker would otherwise want excluded at every use.
        self.report: Report | Any = report

        self.kind: str = self._facts["kind"]
        self.states: list[str] = list(self._facts["states"])
        self.inputs: list[str] = self._facts["inputs"]
        self.dt: float | None = self._facts["dt"]
        self.warmup: int = self._facts["warmup"]

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__ and name in self._facts:
            raise AttributeError(f"a model never changes; fit another to get another `{name}`")
        super().__setattr__(name, value)

    @takes(PredictKeywords, "predict")
    def predict(
        self, data: Data, *, progress: ProgressOption = None, **keywords: Unpack[PredictKeywords]
    ) -> Prediction:
        """Runs the model over the inputs of `data`, and scores it against the states there.

        Rows whose states are missing are forecast.

        Args:
            data, progress: As for `fit`. The columns default to the model's own names.
            warmup: The rows at the start of each episode that are measured and not scored.
            horizon: Predicts each row from this many rows before it, instead of running free.
            relift: Whether to encode the state anew at every step, if not as the model says.
        """
        log = tables(data)
        given = dict(keywords)
        with following(progress) as listener:
            report, table, drawing = _native.predict(self._native, log, given, listener)
        return Prediction(report, table, drawing)

    @takes(InspectKeywords, "inspect")
    def inspect(
        self,
        data: Data = None,
        *,
        progress: ProgressOption = None,
        **keywords: Unpack[InspectKeywords],
    ) -> Inspection:
        """The model's size, fit, spectrum, stability and coverage.

        Args:
            data: A log, as for `fit`. It adds each eigenvalue's residual, which is large for a
                spurious one.
            progress: As for `fit`.
        """
        log = None if data is None else tables(data)
        with following(progress) as listener:
            return Inspection(*_native.inspect(self._native, log, dict(keywords), listener))

    def spectrum(self, input: Values | None = None) -> NDArray[np.complex128]:
        """The eigenvalues while `input` is held, the largest first; of a state-space model, its
        poles. By default the input is in the middle of the data, as for `inspect`.

        The eigenvalue 1 of a constant feature says nothing of the plant, and is left out.
        """
        return self._native.spectrum(input)

    def encode(self, states: ArrayLike) -> Floats:
        """The `x` that the matrices act on, for one state or for rows of them.

        A model with delays takes an array of each state followed by its earlier states and inputs.
        The `x` of a state-space model is hidden, and no single measurement gives it.
        """
        rows = real("states", states, self._facts["states"])
        coordinates = self._native.encode(rows)
        return coordinates if rows.ndim == 2 else coordinates[0]

    @functools.cached_property
    def _matrices(self) -> dict[str, Any]:
        return self._native.matrices(of_deviations=False)

    def _matrix(self, name: str) -> Floats:
        return np.array(self._matrices[name])

    @property
    def A(self) -> Floats:
        """The state matrix; of a Markov chain, its column-stochastic transition matrix."""
        return self._matrix("A")

    @property
    def B(self) -> Floats:
        """The input matrix."""
        return self._matrix("B")

    @property
    def C(self) -> Floats:
        """The output matrix."""
        return self._matrix("C")

    @property
    def D(self) -> Floats:
        """The feedthrough matrix."""
        return self._matrix("D")

    @property
    def H(self) -> Floats:
        """For each input of a bilinear model, the matrix that it multiplies; else empty."""
        return self._matrix("H").reshape(-1, *self.A.shape)

    @property
    def drift(self) -> Floats:
        """The constant of the step."""
        return self._matrix("drift")

    @property
    def offset(self) -> Floats:
        """The constant of the outputs."""
        return self._matrix("offset")

    @property
    def weights(self) -> Floats:
        """The weights as the model file has them, on standardised inputs."""
        return self._native.weights()

    @property
    def transition_matrices(self) -> Floats:
        """Of a Markov model: actions × states × states, each matrix column-stochastic."""
        if "markov" not in self.kind:
            raise ModelError(f"a {self.kind} model has no transition matrices; use its `A`")
        weights = self.weights
        return np.stack(np.hsplit(weights, weights.shape[1] // len(weights)))

    def to_control(self) -> Any:
        """A linear model as python-control's `StateSpace`, with its period and its names.

        That has no constants, so it describes deviations from any run of the model. A constant
        feature does not deviate, and is not among its states.

        Raises:
            ModelError: If the model has products with its inputs, actions or tanh units.
        """
        if self.kind not in ("linear", "koopman", "state-space") or self._facts["units"]:
            raise ModelError(
                'this model is not linear; fit one with model="linear", or with '
                'model="state-space" and units=0'
            )
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control() needs python-control: pip install control") from error

        # python-control keeps the point for the signals of subsystems.
        inputs = [name.replace(".", "_") for name in self.inputs]
        outputs = [name.replace(".", "_") for name in self.states]
        period = True if self.dt is None else self.dt
        matrices = self._native.matrices(of_deviations=True)
        a, b, c, d = (matrices[name] for name in "ABCD")
        if inputs:
            return control.ss(a, b, c, d, period, inputs=inputs, outputs=outputs)

        # Its constructor takes a matrix of one row and no column for one without rows.
        system = control.ss(a, np.zeros((len(a), 1)), c, 0, period, outputs=outputs)
        system.set_inputs(0)
        system.B, system.D = b, d
        return system

    def save(self, path: Path) -> None:
        """Writes the model file, which `load` and the command read."""
        self._native.save(path)

    def to_json(self) -> str:
        """The text of the model file."""
        return self._native.to_json()

    @classmethod
    def from_json(cls, text: str) -> "Model":
        """The model with this file text."""
        return cls(_native.Model(text))

    def __eq__(self, other: object) -> bool:
        return self._native == other._native if isinstance(other, Model) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.to_json())

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._native, self.report)

    def __repr__(self) -> str:
        parts = [self.kind, f"states={self.states}", f"inputs={self.inputs}"]
        for name in ("features", "delays", "order", "units", "dt"):
            if self._facts[name]:
                parts.append(f"{name}={self._facts[name]!r}")
        return f"<liftline.Model {', '.join(parts)}>"


def load(path: Path) -> Model:
    """Reads a model file of this or any earlier release.

    Raises:
        OSError: If the file cannot be read.
        ModelError: If it is not a model file.
    """
    return Model(_native.Model.load(path))

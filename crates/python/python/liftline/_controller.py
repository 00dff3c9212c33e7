"""A controller for a model."""

import copy
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats
from ._frames import Path
from ._keywords import ControlKeywords, RehearsalKeywords, System, TrialKeywords, Values, takes
from ._model import Model
from ._results import Plan, Run

SETTINGS = {"model", "load_policy", *ControlKeywords.__annotations__}


class Controller:
    """The controller that suits a model, with its estimator. Call it once per sampling period.

    Whatever happens to the solver, the input is finite and within its limits, and what went wrong
    is a warning. A copy or a pickle goes on from the same state, and writes to no file.

    Its settings are fixed once it is made.
    """

    _is_retargeted = False
    # A pickle holds the last plan, which stands until the next period.
    _pickled_plan: tuple[int, Plan | None] = (0, None)

    @takes(ControlKeywords, "control")
    def __init__(
        self,
        model: Model,
        *,
        load_policy: Path | None = None,
        checkpoint: Path | None = None,
        log: Path | None = None,
        **keywords: Unpack[ControlKeywords],
    ) -> None:
        """Each list has one value for all, or one for each state or chosen input: in order, or by
        name.

        Args:
            model: A model with inputs.
            load_policy: A file that `save_policy` wrote.
            checkpoint: Resume from this file if it exists, and keep the state in it.
            log: Append each period's readings and inputs to this CSV file.
            q, r: The weights of the states and of the inputs; "auto" takes them from the data.
            offset_free: True estimates a load, and so removes steady offset.
            u_levels: For each input, the only values that it takes, or `None`.
        """
        self.model = model
        self._keywords: dict[str, Any] = copy.deepcopy(dict(keywords))
        policy = None if load_policy is None else _native.Controller.read(load_policy)
        self._native = _native.Controller(_inner(model), self._keywords, policy, False)
        self._native.record(checkpoint, log)

    @classmethod
    def load(cls, path: Path, *, checkpoint: Path | None = None, log: Path | None = None) -> Self:
        """The controller in a file that `save` or the command's `--save-controller` wrote.

        Args:
            path: The controller file.
            checkpoint: Resume from this file if it exists, and keep the state in it.
            log: Append each period's readings and inputs to this CSV file.
        """
        native = _native.Controller.from_design(_native.Controller.read(path), False)
        native.record(checkpoint, log)
        controller = object.__new__(cls)
        controller.__dict__.update(
            model=Model(native.model()), _keywords=native.settings(), _native=native
        )
        return controller

    def save(self, path: Path) -> None:
        """Writes the model and the settings as a controller file, without the state."""
        self._native.save(path)

    def __call__(
        self,
        state: Values | None,
        *,
        target: Values | None = None,
        measured: Values | None = None,
        applied: Values | None = None,
    ) -> Floats:
        """The chosen inputs for this period.

        Args:
            state: The readings. `None` or NaN is a sensor with no reading in this period.
            target: A new target, which holds until the next. Rows of them are a preview: row 0 is
                for now, and the last row holds.
            measured: The measured inputs, in the same manner.
            applied: What really reached the plant in the last period, where that was not the
                controller's answer: in manual mode, or under an override.

        Raises:
            SettingError: If an argument has the wrong length or is infinite. No period has passed.
        """
        inputs = self._native.step(state, target, measured, applied)
        if target is not None:
            self._is_retargeted = True
        return inputs

    def __setattr__(self, name: str, value: object) -> None:
        if name in SETTINGS and "_native" in self.__dict__:
            remedy = "pass it to a call" if name == "target" else "make another controller"
            raise AttributeError(f"assigning `{name}` would have no effect; {remedy}")
        super().__setattr__(name, value)

    def hold(self) -> Floats:
        """Passes a period that has no usable measurement, and returns the last input again."""
        return self._native.hold()

    def reset(self) -> None:
        """Makes the controller as it was before its first call."""
        self._native.reset()
        self._pickled_plan = (0, None)
        self._is_retargeted = False

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs that it chooses."""
        return self._native.inputs

    @property
    def status(self) -> str | None:
        """How the last solve ended: "converged", "iteration limit", "stalled" or "infeasible".

        It is `None` before the first call.
        """
        return self._native.status if self.steps else None

    @property
    def estimate(self) -> Floats | None:
        """The states as of the last call, filtered if the model knows its noise."""
        return self._native.estimate

    @property
    def plan(self) -> Plan | None:
        """What MPC planned in the last call. A policy has no plan."""
        steps, plan = self._pickled_plan
        if steps == self.steps:
            return plan
        fields = self._native.plan
        return None if fields is None else Plan(**fields)

    @property
    def steps(self) -> int:
        """The number of periods so far."""
        return self._native.steps

    @takes(RehearsalKeywords, "control")
    def rehearse(self, plant: Model | None = None, **keywords: Unpack[RehearsalKeywords]) -> Run:
        """Tries a set-point step and then a load, on the model with its noise.

        The run has a fresh controller with these settings, so this one is left as it is.

        Args:
            plant: Another model of the same columns, to stand in for the plant.
            from_: The states near which it rests at first.
            disturbance: The load on each chosen input.
        """
        stand_in = _inner(self.model if plant is None else plant)
        return Run(*self._native.rehearse(stand_in, dict(keywords)))

    @takes(TrialKeywords, "control")
    def simulate(self, system: System, from_: ArrayLike, **keywords: Unpack[TrialKeywords]) -> Run:
        """Closes the loop on a built-in plant, which starts at the state `from_`.

        The run has a fresh controller with these settings, so this one is left as it is.

        Args:
            system: The name of the plant.
            from_: Its first state.
        """
        fields, table, drawing = self._native.trial(system, {"from_": from_, **keywords})

        # The keys are those of the command's JSON, which has no notices.
        notices = fields.pop("notices")
        run = Run(fields, table, drawing)
        vars(run)["notices"] = notices
        return run

    def save_policy(self, path: Path) -> None:
        """Writes the policy of `method="policy"`, for `load_policy` or the command."""
        self._native.save_policy(path)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _native=self._native.copy())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def __getstate__(self) -> dict[str, Any]:
        native = (self._native.design(), self._native.checkpoint())
        return self.__dict__ | {"_native": native, "_pickled_plan": (self.steps, self.plan)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_policy" in state:
            # An earlier release pickled every call.
            policy = self.__dict__.pop("_policy")
            self._native = _native.Controller(_inner(self.model), self._keywords, policy, True)
            self._native.replay(state["_native"])
        else:
            design, checkpoint = state["_native"]
            self._native = _native.Controller.from_design(design, True)
            self._native.resume(checkpoint)

    def __repr__(self) -> str:
        given = dict(self._keywords)
        if self._is_retargeted:
            given.pop("target", None)
        settings = "".join(f", {name}={value!r}" for name, value in given.items())
        ends = f"{self.model.states} by {self.inputs}"
        return f"<liftline.Controller of {ends}{settings}; {self.steps} steps so far>"


def _inner(model: Model) -> _native.Model:
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model, but got a {type(model).__name__}; see liftline.load()")
    return model._native

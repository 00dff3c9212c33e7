"""The keywords of each call. They are the flags of the command, and have its descriptions. One that
is left out, or is `None`, has the command's default."""

import difflib
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Literal, ParamSpec, TypeAlias, TypedDict, TypeVar

from numpy.typing import ArrayLike

from ._native import flag_help

Column: TypeAlias = str | int | tuple[str | int, ...]
Columns: TypeAlias = Column | Sequence[Column]
Counts: TypeAlias = int | Sequence[int]
#: One value for all columns, or one for each: in order, or by name.
Values: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[str, float | None]
Levels: TypeAlias = (
    Sequence[float] | Sequence[Sequence[float] | None] | Mapping[str, Sequence[float] | None]
)
Kind: TypeAlias = Literal["linear", "bilinear", "markov", "state-space"]
System: TypeAlias = Literal[
    "van-der-pol", "duffing", "pendulum", "cart-pole", "lorenz", "two-input", "oven"
]


class DataKeywords(TypedDict, total=False):
    episode: Column | None
    time: Column | None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "day"] | None
    resample: float | timedelta | None
    keep_faults: bool | None
    next: Columns | None
    rows: slice | range | tuple[int | None, int | None] | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: bool | None
    skip_lines: int | None
    sheet: str | int | None
    date_order: Literal["dmy", "mdy"] | None


class FitKeywords(DataKeywords, total=False):
    model: Kind | None
    features: str | None
    delays: int | None
    input_delays: int | None
    feature_delays: Counts | None
    feedthrough: bool | None
    width: float | None
    actions: int | None
    x_range: ArrayLike | None
    u_range: ArrayLike | None
    decoder: Literal["expectation", "fitted"] | None
    relift: bool | None
    no_relift: bool | None
    saturate: float | None
    seed: int | None
    integrating: bool | Sequence[bool] | None
    angles: Columns | None
    dt: float | timedelta | None
    order: int | None
    units: int | None
    dead_time: Counts | None
    disturbance: str | None
    no_refine: bool | None
    loss: Literal["squared", "worst-case", "l1", "linf", "count"] | None
    ridge: float | None
    nonlinear_ridge: float | None
    rank: int | None
    stable: bool | float | None
    refine: bool | int | None
    factorization: Literal["auto", "gram", "orthogonal"] | None
    tolerance: float | None
    max_iterations: int | None
    weights: Column | None
    forget: float | None


class TuneKeywords(DataKeywords, total=False):
    model: Kind | None
    units: int | None
    budget: float | None
    max_delays: int | None
    horizon: int | None
    no_feedthrough: bool | None
    warmup: int | None
    angles: Columns | None
    dt: float | timedelta | None
    seed: int | None


class CompareKeywords(DataKeywords, total=False):
    holdout: float | None
    horizon: int | None
    features: str | None
    delays: int | None
    budget: float | None
    seed: int | None


class InspectKeywords(DataKeywords, total=False):
    states: Columns | None
    inputs: Columns | None


class PredictKeywords(InspectKeywords, total=False):
    warmup: int | None
    horizon: int | None
    relift: bool | None
    no_relift: bool | None


class ControlKeywords(TypedDict, total=False):
    method: Literal["mpc", "policy"] | None
    paper: bool | None
    relinearize: bool | None
    measured: str | Sequence[str] | None
    time_limit: float | timedelta | None
    q: Values | Literal["auto"] | None
    r: Values | Literal["auto"] | None
    r_delta: Values | None
    target: Values | None
    horizon: int | None
    terminal: Literal["none", "lqr"] | None
    discount: float | None
    offset_free: bool | float | None
    drift: float | None
    u_min: Values | None
    u_max: Values | None
    du_max: Values | None
    u_levels: Levels | None
    u_start: Values | None
    x_min: Values | None
    x_max: Values | None
    soft: float | None


class NoiseKeywords(TypedDict, total=False):
    process_noise: ArrayLike | None
    measurement_noise: ArrayLike | None
    seed: int | None


class SimulateKeywords(NoiseKeywords, total=False):
    episodes: int | None
    steps: int | None
    transitions: int | None
    dt: float | timedelta | None
    x_range: ArrayLike | None
    u_range: ArrayLike | None
    hold: int | None
    sobol: bool | None


class TrialKeywords(NoiseKeywords, total=False):
    steps: int | None
    disturbance: ArrayLike | None


class RehearsalKeywords(TypedDict, total=False):
    from_: ArrayLike | None
    steps: int | None
    disturbance: ArrayLike | None
    seed: int | None


#: Lays out the description of one keyword.
ENTRY = textwrap.TextWrapper(92, initial_indent=" " * 4, subsequent_indent=" " * 8)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def takes(
    keywords: type, job: str
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Holds the `**keywords` of a function to these, and shows them to `help` and to completion.

    Those that its docstring does not describe get the words of the command's `job`.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        for name in keywords.__annotations__:
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None))
        known = [parameter.name for parameter in parameters]

        @functools.wraps(function)
        def checked(*arguments: Arguments.args, **given: Arguments.kwargs) -> Result:
            for name in given:
                if name not in known:
                    raise TypeError(_refusal(function.__qualname__, name, known))
            return function(*arguments, **given)

        checked.__dict__["__signature__"] = signature.replace(parameters=parameters)
        checked.__doc__ = _with_flags(function.__doc__ or "", keywords.__annotations__, job)
        return checked

    return decorate


def _with_flags(docstring: str, keywords: Iterable[str], job: str) -> str:
    docstring = inspect.cleandoc(docstring)
    entries = re.findall(r"^    ([\w, ]+):", docstring, re.MULTILINE)
    described = {name for entry in entries for name in entry.split(", ")}
    flags = {_keyword(flag): words for flag, words in flag_help(job)}

    lines = [docstring, "", "Keyword Args:"]
    for name in keywords:
        if name not in described:
            words = re.sub(r"--([a-z][\w-]*)", lambda flag: f"`{_keyword(flag[1])}`", flags[name])
            lines.append(ENTRY.fill(f"{name}: {words}"))
    return "\n".join(lines).strip()


def _keyword(flag: str) -> str:
    return "from_" if flag == "from" else flag.replace("-", "_")


def _refusal(function: str, name: str, known: list[str]) -> str:
    message = f"{function}() got an unexpected keyword argument {name!r}"
    for similar in difflib.get_close_matches(name, known, n=1):
        message += f"; did you mean {similar!r}?"
    return message

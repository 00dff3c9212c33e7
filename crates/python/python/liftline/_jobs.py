"""The jobs that make models, and the one that makes logs."""

import os
from typing import Any, Unpack

from numpy.typing import NDArray

from . import _native
from ._frames import Arrays, Data, Frame, tables
from ._keywords import (
    Columns,
    CompareKeywords,
    FitKeywords,
    SimulateKeywords,
    System,
    TuneKeywords,
    takes,
)
from ._model import Model
from ._progress import ProgressOption, following
from ._results import Comparison, Report, columns_of


@takes(FitKeywords, "fit")
def fit(
    data: Data,
    states: Columns | None = None,
    inputs: Columns | None = None,
    *,
    progress: ProgressOption = None,
    **keywords: Unpack[FitKeywords],
) -> Model:
    """Fits a model to logged data, and chooses by cross-validation what is left open.

    For a measured log, whose columns are noisy and seldom the whole state, use `tune`.

    Args:
        data: A path, a pandas or Polars frame, a mapping of arrays, an array, or a list of those.
            NaN is a missing value.
        states: The state columns: names, or numbers from 1.
        inputs: The input columns. The input of a row is applied at the state of that row.
        time: The time column, which gives the period and splits at gaps. By default it is a
            datetime index, or a column with a name such as `t`.
        episode: The column that labels episodes. By default it is one named `episode`.
        model: "bilinear", "linear", "markov" or "state-space".
        features: Such as "identity", "poly:3" or "poly:2+rbf:40".
        delays: The number of earlier states and inputs that are added to the state.
        refine: True, or the steps of a segment, to lower the simulation error afterwards.
        stable: True, or a radius, to keep the eigenvalues within it.
        rows: The rows of each table, as a slice, a range, or a start and an end.
        x_range, u_range: The `(low, high)` over which features are placed, or one for each column.
        progress: Whether to show a bar, or a function that is given each `Progress`.

    Raises:
        SettingError: If a keyword makes no sense, or names a column that is not there.
        DataError: If the data cannot be read, or has too few rows.
    """
    log = tables(data)
    given = {"states": states, "inputs": inputs, **keywords}
    with following(progress) as listener:
        model, report = _native.fit(log, given, listener)
    return Model(model, Report(report))


@takes(TuneKeywords, "tune")
def tune(
    data: Data,
    states: Columns | None = None,
    inputs: Columns | None = None,
    *,
    progress: ProgressOption = None,
    **keywords: Unpack[TuneKeywords],
) -> Model:
    """Searches for the model that best predicts held-out parts of the data, and fits it to all.

    It tries kinds, features, delays, hidden states and dead times. `model.report.ranking` has every
    model that it scored.

    Args:
        data, states, inputs, progress: As for `fit`.
        budget: The work to spend, in estimated seconds. The result does not depend on the clock.
        model: Searches this kind of model only.
        horizon: Scores runs of this many steps, instead of free ones.
    """
    log = tables(data)
    given = {"states": states, "inputs": inputs, **keywords}
    with following(progress) as listener:
        model, report = _native.tune(log, given, listener)
    return Model(model, Report(report))


@takes(CompareKeywords, "compare")
def compare(
    data: Data,
    states: Columns | None = None,
    inputs: Columns | None = None,
    *,
    progress: ProgressOption = None,
    **keywords: Unpack[CompareKeywords],
) -> Comparison:
    """Fits each kind of model to the first rows of the data, and scores them on the rest.

    Args:
        data, states, inputs, progress: As for `fit`.
        holdout: The share of the rows, at the end, that no model sees.
        horizon: The steps ahead over which errors are shown.
    """
    log = tables(data)
    given = {"states": states, "inputs": inputs, **keywords}
    names = [own.name if isinstance(own, Frame | Arrays) else os.path.basename(own) for own in log]
    with following(progress) as listener:
        report, errors, page = _native.compare(
            log, given, listener, f"Models of {', '.join(names)}"
        )
    return Comparison(report, errors, page)


@takes(SimulateKeywords, "simulate")
def simulate(system: System, **keywords: Unpack[SimulateKeywords]) -> dict[str, NDArray[Any]]:
    """A log of a built-in plant under random inputs, as one array for each column.

    The columns are `episode`, `t`, the states and the inputs. It is data for `fit` as it is, and
    for `pandas.DataFrame`.

    Args:
        system: The name of the plant.
        episodes: The number of episodes.
        steps: The rows in each.
        transitions: Draws this many independent steps instead, with `x1_next` and so on.
        hold: The steps for which each random input is held.
    """
    columns: dict[str, NDArray[Any]] = columns_of(_native.simulate(system, dict(keywords)))
    if "episode" in columns:
        columns["episode"] = columns["episode"].astype(int)
    return columns

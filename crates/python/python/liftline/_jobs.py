"""The jobs that make models, and the one that makes logs."""

import os
from typing import Any, Unpack

from numpy.typing import NDArray

from . import _native
from ._frames import Data, Frame, doubt_indexes, tables, timed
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


@takes(FitKeywords)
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
        progress: Whether to show a bar, or a function that is given each `Progress`.

    The other keywords are the flags of `liftline fit --help`, with `_` for `-`.

    Raises:
        SettingError: If a keyword makes no sense, or names a column that is not there.
        DataError: If the data cannot be read, or has too few rows.
    """
    log = tables(data)
    given = timed({"states": states, "inputs": inputs, **keywords}, log)
    with following(progress) as listener:
        model, report = _native.fit(log, given, listener)
    doubt_indexes(log, given, report)
    return Model(model, Report(report))


@takes(TuneKeywords)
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
        data, states, inputs, progress: As for `fit`, as are the keywords that choose data.
        budget: The work to spend, in estimated seconds. The result does not depend on the clock.
        model: Searches this kind of model only.
        horizon: Scores runs of this many steps, instead of free ones.

    The other keywords are the flags of `liftline tune --help`, with `_` for `-`.
    """
    log = tables(data)
    given = timed({"states": states, "inputs": inputs, **keywords}, log)
    with following(progress) as listener:
        model, report = _native.tune(log, given, listener)
    doubt_indexes(log, given, report)
    return Model(model, Report(report))


@takes(CompareKeywords)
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
        data, states, inputs, progress: As for `fit`, as are the keywords that choose data.
        holdout: The share of the rows, at the end, that no model sees.
        horizon: The steps ahead over which errors are shown.

    The other keywords are the flags of `liftline compare --help`, with `_` for `-`.
    """
    log = tables(data)
    given = timed({"states": states, "inputs": inputs, **keywords}, log)
    names = [table.name if isinstance(table, Frame) else os.path.basename(table) for table in log]
    with following(progress) as listener:
        report, errors, page = _native.compare(
            log, given, listener, f"Models of {', '.join(names)}"
        )
    doubt_indexes(log, given, report)
    return Comparison(report, errors, page)


@takes(SimulateKeywords)
def simulate(system: System, **keywords: Unpack[SimulateKeywords]) -> dict[str, NDArray[Any]]:
    """A log of a built-in plant under random inputs, as one array for each column.

    The columns are `episode`, `t`, the states and the inputs. It is data for `fit` as it is, and
    for `pandas.DataFrame`.

    Args:
        episodes: The number of episodes.
        steps: The rows in each.
        transitions: Draws this many independent steps instead, with `x1_next` and so on.
        hold: The steps for which each random input is held.

    The other keywords are the flags of `liftline simulate --help`, with `_` for `-`.
    """
    columns: dict[str, NDArray[Any]] = columns_of(_native.simulate(system, dict(keywords)))
    if "episode" in columns:
        columns["episode"] = columns["episode"].astype(int)
    return columns

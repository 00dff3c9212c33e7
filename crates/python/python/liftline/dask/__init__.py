"""Fits of logs that outgrow one machine, on the current Dask client.

The workers count their rows, sketch them, and add up their moments. The client places and searches
the features on the merged sketch, and solves. It sees no other rows, and the model is the one that
`liftline.fit` would give, to rounding.
"""

from typing import Any, Unpack

from .. import _native
from .._keywords import Columns, FitKeywords, TuneKeywords, takes
from .._model import Model
from .._progress import ProgressOption, following
from .._results import Report

try:
    from ._cluster import Cluster
except ImportError as error:
    raise ImportError('liftline.dask needs Dask: pip install "liftline[dask]"') from error

__all__ = ["fit", "tune"]


@takes(FitKeywords, "fit")
def fit(
    data: Any,
    states: Columns | None = None,
    inputs: Columns | None = None,
    *,
    progress: ProgressOption = None,
    **keywords: Unpack[FitKeywords],
) -> Model:
    """`liftline.fit` across the workers.

    Refinement, state-space models and integrating states use the sketch, and say so in a note.

    Args:
        data: A Dask frame, a path that every worker can open, or a list of those. Episodes run on
            across the partitions of a frame, and never from one item of a list into the next.
        states, inputs, progress: As for `liftline.fit`.

    Raises:
        SettingError: For `weights`, `forget` and losses that need every row in one place.
        DataError: For a frame with `resample` or `rows`, or with its newest row first.
    """
    cluster = Cluster(data, {"states": states, "inputs": inputs, **keywords})
    with following(progress) as listener:
        model, report = _native.fit(cluster, cluster.keywords, listener)
    return Model(model, Report(report))


@takes(TuneKeywords, "tune")
def tune(
    data: Any,
    states: Columns | None = None,
    inputs: Columns | None = None,
    *,
    progress: ProgressOption = None,
    **keywords: Unpack[TuneKeywords],
) -> Model:
    """`liftline.tune` on the sketch of `data`, whose winner is then fitted as by `fit`.

    Args:
        data, states, inputs, progress: As for `fit`.
    """
    cluster = Cluster(data, {"states": states, "inputs": inputs, **keywords})
    with following(progress) as listener:
        model, report = _native.tune(cluster, cluster.keywords, listener)
    return Model(model, Report(report))

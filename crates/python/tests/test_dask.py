"""Fits across two worker processes, against the same fits on one machine.

The logs are longer than a sketch, or there would be nothing to distribute.
"""

import functools
import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import liftline
import liftline.dask
from liftline.dask import _cluster

ROWS = 800_000
COLUMNS = {"states": ["y", "z"], "inputs": ["u"]}
SETTINGS = COLUMNS | {"features": "poly:2", "delays": 2, "ridge": 1e-6}
#: Where the faults of `long_log` are, and so where a cut is hardest.
TROUBLE = [163_840, 262_144, 400_000, 600_000]


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@functools.cache
def long_log():
    """A noisy plant with a gap in time, a missing value, a spike and a second episode."""
    random = np.random.default_rng(0)
    u = random.uniform(-1, 1, ROWS)
    y = scipy.signal.lfilter([0, 0.1], [1, -0.95], u) + 0.01 * random.normal(size=ROWS)
    z = scipy.signal.lfilter([0, 0.1], [1, -0.9], y**2) + 0.01 * random.normal(size=ROWS)

    gap, missing, spike, restart = TROUBLE
    rows = np.arange(ROWS)
    u[missing] = np.nan
    y[spike] += 50
    time = pd.Timestamp("2024-01-01") + pd.to_timedelta(rows + 10 * (rows >= gap), unit="s")
    return pd.DataFrame({"y": y, "z": z, "u": u, "episode": rows >= restart}, index=time)


@functools.cache
def local_model():
    return liftline.fit(long_log(), **SETTINGS)


def rows_of_the_log(ends):
    return long_log().iloc[ends[0] : ends[1]]


def partitioned(cuts, read=rows_of_the_log):
    ends = [0, *sorted(cuts), ROWS]
    return dd.from_map(read, list(zip(ends, ends[1:], strict=False)), meta=long_log().iloc[:0])


def assert_same(model, expected):
    assert model.inspect().fit.samples == expected.inspect().fit.samples
    assert model.report.rows_used == expected.report.rows_used
    assert model.dt == expected.dt

    test = long_log().iloc[:500]
    np.testing.assert_allclose(
        model.predict(test).states, expected.predict(test).states, rtol=0, atol=1e-9
    )


def test_the_local_fit_has_each_transition_of_the_log():
    # Four faults make five stretches. Two rows are set aside, and each stretch has 3 of history.
    assert local_model().inspect().fit.samples == ROWS - 2 - 5 * 3


near_trouble = st.builds(int.__add__, st.sampled_from(TROUBLE), st.integers(-4, 4))


@settings(max_examples=8)
@given(cuts=st.lists(near_trouble | st.integers(0, ROWS), min_size=3, max_size=12))
def test_no_partitioning_changes_the_model_or_what_is_told(cuts):
    model = liftline.dask.fit(partitioned(cuts), **SETTINGS)
    assert_same(model, local_model())
    assert list(map(str, model.report.notices)) == list(map(str, local_model().report.notices))


@pytest.mark.parametrize(
    "keywords",
    [
        {"features": "rbf:12", "delays": 1},
        {"model": "markov", "features": "hats:5", "relift": True},
        {"model": "linear", "features": "identity", "input_delays": 6, "feedthrough": True},
        {"model": "linear", "features": "identity", "keep_faults": True, "stable": 0.9},
    ],
)
def test_placed_and_searched_features_are_those_of_the_local_fit(keywords):
    model = liftline.dask.fit(partitioned([*TROUBLE, 400_001]), **COLUMNS, **keywords)
    assert_same(model, liftline.fit(long_log(), **COLUMNS, **keywords))


@pytest.fixture
def passes(monkeypatch):
    """The bytes that reach the client in each pass."""
    sizes = []
    run = _cluster.Cluster.run

    def measured(*arguments):
        outcome = run(*arguments)
        sizes.append(len(outcome))
        return outcome

    monkeypatch.setattr(_cluster.Cluster, "run", measured)
    return sizes


def test_files_fit_as_locally_and_only_their_sketch_travels(tmp_path, passes):
    paths = [tmp_path / f"{k}.csv" for k in range(10)]
    for k, path in enumerate(paths):
        long_log().iloc[k * ROWS // 10 : (k + 1) * ROWS // 10].astype(float).to_csv(path)

    assert_same(liftline.dask.fit(paths, **SETTINGS), liftline.fit(paths, **SETTINGS))
    counts, sketch, moments = passes
    assert counts < 10_000 and moments < 200_000
    assert sketch < 10 * 2**21


def test_badly_conditioned_features_take_a_second_pass(passes):
    def with_near_twin(log):
        return log.assign(v=log["u"] + 1e-6 * np.sin(1e4 * log["u"]))

    keywords = {"states": "y", "inputs": ["u", "v"], "model": "linear", "features": "identity"}
    keywords["delays"] = 1
    model = liftline.dask.fit(partitioned(TROUBLE).map_partitions(with_near_twin), **keywords)
    assert len(passes) == 4

    test = with_near_twin(long_log())
    expected = liftline.fit(test, **keywords).predict(test.iloc[:500]).states
    np.testing.assert_allclose(model.predict(test.iloc[:500]).states, expected, rtol=0, atol=1e-9)


def test_independent_transitions_need_no_neighbours():
    log = pd.DataFrame(liftline.simulate("duffing", transitions=300_000))
    keywords = {"next": ["x1_next", "x2_next"], "features": "poly:3", "ridge": 1e-9}
    model = liftline.dask.fit(dd.from_pandas(log, npartitions=2), ["x1", "x2"], "u", **keywords)

    expected = liftline.fit(log, ["x1", "x2"], "u", **keywords)
    assert model.inspect().fit.samples == 300_000
    np.testing.assert_allclose(model.weights, expected.weights, atol=1e-9)


def test_a_short_log_in_tiny_partitions_gives_the_local_bits():
    log = long_log().iloc[:60]
    frame = dd.from_pandas(log, chunksize=2)
    assert liftline.dask.fit(frame, **SETTINGS) == liftline.fit(log, **SETTINGS)
    search = COLUMNS | {"budget": 0.05}
    assert liftline.dask.tune(frame, **search) == liftline.tune(log, **search)


def test_partitions_may_count_time_in_different_units():
    log = long_log().iloc[:4000]
    halves = [log[:2000].set_axis(log.index[:2000].as_unit("ms")), log[2000:]]
    frame = dd.from_delayed(list(map(dask.delayed, halves)), meta=log[:0], verify_meta=False)
    assert liftline.dask.fit(frame, **SETTINGS) == liftline.fit(log, **SETTINGS)


def read_or_die(ends, tally):
    """Kills its worker on the fourth reading of one partition, which is for the moments."""
    if ends[0] == TROUBLE[2]:
        with open(tally, "a") as file:
            file.write(".")
        if os.path.getsize(tally) == 4:
            os._exit(1)
    return rows_of_the_log(ends)


def test_a_killed_worker_costs_no_transition(tmp_path):
    tally = tmp_path / "readings"
    frame = partitioned(TROUBLE, functools.partial(read_or_die, tally=tally))
    assert_same(liftline.dask.fit(frame, **SETTINGS), local_model())
    assert os.path.getsize(tally) > 4


def test_what_runs_on_the_sketch_says_so():
    keywords = COLUMNS | {"model": "linear", "features": "identity", "refine": 5}
    with pytest.warns(liftline.LiftlineNote, match="refinement an evenly spread part"):
        liftline.dask.fit(partitioned(TROUBLE), **keywords)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"loss": "l1"}, "cannot be distributed"),
        ({"forget": 0.9}, "cannot be distributed"),
        ({"resample": 2}, "resample it first"),
        ({"rows": (0, 100)}, "cut the frame itself"),
        ({"states": "absent"}, 'no column "absent"'),
    ],
)
def test_what_cannot_be_distributed_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        liftline.dask.fit(dd.from_pandas(long_log().iloc[:200], 2), **SETTINGS | keywords)


def test_without_a_client_dask_uses_its_own_scheduler():
    with dask.config.set(scheduler="threads"):
        assert_same(liftline.dask.fit(partitioned(TROUBLE), **SETTINGS), local_model())

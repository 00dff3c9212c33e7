"""A table in memory, the file that it is saved to, and its Dask frame are read alike."""

import decimal
import tempfile
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import liftline
import liftline.dask
from conftest import LINEAR, A, linear_log

ROWS = 240
COUNT = np.arange(ROWS)
STAMPS = pd.date_range("2024-03-31 00:30", periods=ROWS, freq="20ms", tz="Europe/Paris")

#: Each index, with the period that it gives.
INDEXES = {
    "range": (pd.RangeIndex(ROWS), None),
    "named range": (pd.RangeIndex(5, 5 + 3 * ROWS, 3, name="t"), 3),
    "integers": (pd.Index(2 * COUNT), None),
    "floats": (pd.Index(0.08 * COUNT), None),
    "dates": (STAMPS, 0.02),
    "named dates": (STAMPS.tz_convert(None).as_unit("ms").rename("when"), 0.02),
    "durations": ((STAMPS - STAMPS[0]).as_unit("ms"), 0.02),
    "minutes": (pd.period_range("2024-01-01", periods=ROWS, freq="15min"), 900),
    "weeks": (pd.period_range("2024-01-01", periods=ROWS, freq="W"), 604_800),
    "name of a column": (STAMPS.rename("u"), 0.02),
    "levels": (pd.MultiIndex.from_arrays([COUNT // 120, STAMPS], names=["episode", None]), 0.02),
}
LABELS = {
    "none": None,
    "text": np.repeat(["b", "a"], ROWS // 2),
    "hashes": np.uint64(2**63) + (COUNT // 120).astype("u8"),
    "arrow": pd.array(COUNT // 120, "int32[pyarrow]"),
    "nullable hashes": pd.array(np.uint64(2**63) + (COUNT // 120).astype("u8"), "UInt64"),
}
INPUTS = ["float64", "float32", "Float64", "double[pyarrow]", "category"]


def outcome(data, fit=liftline.fit, **keywords):
    """The model's file, and the kinds of its notices."""
    model = fit(data, **LINEAR | keywords)
    return model, [notice.kind for notice in model.report.notices]


def saved(write, **keywords):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder) / "log")
        return outcome(next(Path(folder).iterdir()), **keywords)


@st.composite
def frames(draw, indexes=tuple(INDEXES)):
    """A log, the period of its index, and whether rows are lost."""
    index, period = INDEXES[draw(st.sampled_from(indexes))]
    log = linear_log(ROWS)
    log["u"] = log["u"].astype(draw(st.sampled_from(INPUTS)))
    labels = LABELS[draw(st.sampled_from(list(LABELS)))]
    if labels is not None and "episode" not in index.names:
        log["episode"] = labels

    lost = draw(st.sets(st.integers(5, 110), max_size=3))
    log = log.set_axis(index)
    return (log[~np.isin(COUNT, list(lost))] if lost else log), period, bool(lost)


@settings(max_examples=150)
@given(frames(), st.sampled_from(["snappy", "gzip", "zstd", "lz4", None]))
def test_a_pandas_frame_is_read_as_its_parquet_file_is(drawn, compression):
    log, period, has_lost_rows = drawn
    model, kinds = outcome(log)
    assert (model, kinds) == saved(lambda path: log.to_parquet(path, compression=compression))

    assert model.dt == period
    assert ("broken_index" in kinds) == (has_lost_rows and period is None)
    if period is not None:
        np.testing.assert_allclose(model.A, A, atol=1e-6)


@given(frames(("range", "integers", "floats", "dates", "durations")), st.integers(1, 12))
def test_a_dask_frame_is_read_as_its_pandas_frame_and_its_folder_are(drawn, partitions):
    log, *_ = drawn
    frame = dd.from_pandas(log, npartitions=partitions)
    model, kinds = outcome(log)

    with dask.config.set(scheduler="synchronous"):
        for twin, told in [outcome(frame, liftline.dask.fit), saved(frame.to_parquet)]:
            assert (told, twin.dt) == (kinds, model.dt)
            assert twin.inspect().fit.samples == model.inspect().fit.samples
            np.testing.assert_allclose(twin.A, model.A, atol=1e-9)


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_a_polars_frame_is_read_as_its_parquet_file_is(unit):
    log = pl.from_pandas(linear_log(ROWS)).select(
        x=pl.concat_arr("x1", "x2"),
        rig=pl.struct("u"),
        elapsed=pl.duration(milliseconds=20 * pl.int_range(ROWS), time_unit=unit),
        episode=pl.Series(LABELS["hashes"]).scatter(7, None),
    )
    columns = {"states": ["x_1", "x_2"], "inputs": "rig.u"}
    model, kinds = outcome(log, **columns)
    assert (model, kinds) == saved(log.write_parquet, **columns)
    assert (model.dt, model.inspect().fit.samples) == (0.02, ROWS - 4)
    np.testing.assert_allclose(model.A, A, atol=1e-12)


def test_lists_decimals_and_levels_of_labels_are_read_as_in_the_file():
    log = linear_log(ROWS)
    digits = [decimal.Decimal(f"{u:.30f}") for u in log["u"]]
    packed = pd.DataFrame({"x": list(log[["x1", "x2"]].to_numpy()), "u": digits})
    packed["u"] = packed["u"].astype(pd.ArrowDtype(pa.decimal256(50, 30)))
    levelled = log.set_axis(pd.MultiIndex.from_product([["rig"], log.columns]), axis=1)

    for frame, columns in [
        (packed, {"states": ["x_1", "x_2"]}),
        (levelled, {"states": [("rig", "x1"), "rig.x2"], "inputs": [("rig", "u")]}),
    ]:
        assert outcome(frame, **columns) == saved(frame.to_parquet, **columns)
        assert np.array_equal(outcome(frame, **columns)[0].A, outcome(log)[0].A)


def test_a_partitioned_folder_has_its_partitions_as_columns():
    log = linear_log(ROWS).assign(run=np.repeat(["a b", "c/d", "e=f"], ROWS // 3))
    model, _ = saved(lambda path: log.to_parquet(path, partition_cols=["run"]), episode="run")
    assert model == outcome(log, episode="run")[0]


@settings(max_examples=100)
@given(
    shape=st.sampled_from(["tall", "wide", "columns", "rows", "episodes", "records"]),
    order=st.sampled_from("CF"),
    dtype=st.sampled_from(["f8", ">f4", "i8", "u2"]),
)
def test_an_array_is_read_as_its_npy_file_is(shape, order, dtype):
    table = np.round(1000 * linear_log(ROWS).to_numpy() + 5000).astype(dtype)
    array = {
        "tall": table,
        "wide": table.T,
        "columns": table[:, :, None],
        "rows": table[:, None, :],
        "episodes": table.reshape(2, -1, 3),
        "records": np.rec.fromarrays([*table.T, LABELS["text"]], names="x1,x2,u,episode"),
    }[shape].copy(order)

    numbered = {"states": [1, 2], "inputs": 3}
    model, kinds = outcome(array, **numbered)
    assert (model, kinds) == saved(lambda path: np.save(path, array), **numbered)
    assert model.inspect().fit.samples == ROWS - (2 if shape in ("episodes", "records") else 1)
    np.testing.assert_allclose(model.A, A, atol=1e-3)


def test_a_mapping_is_read_as_its_npz_file_is():
    table = linear_log(ROWS).to_numpy().reshape(3, -1, 3)
    arrays = {"x": table[:, :, :2], "u": table[:, :, 2], "t": np.arange(80) / 4, "gain": 2.0}
    columns = {"states": ["x_1", "x_2"]}
    model, kinds = outcome(arrays, **columns)
    assert (model, kinds) == saved(lambda path: np.savez(path, **arrays), **columns)
    assert (model.dt, model.inspect().fit.samples) == (0.25, ROWS - 3)


def test_each_frame_of_a_list_is_timed_by_its_own_index():
    log = linear_log(ROWS).set_axis(STAMPS)
    assert outcome([log[:100].rename_axis("Timestamp"), log[100:]])[0].dt == 0.02
    assert outcome([log[:100], log[100:].rename_axis("Timestamp")])[0].dt == 0.02


def test_a_column_is_chosen_and_told_by_its_own_label():
    log = linear_log().set_axis([" x, first", "x2\t", "u, in, V"], axis=1)
    model = liftline.fit(log, **LINEAR | {"states": " x, first,x2", "inputs": "u, in, V"})
    np.testing.assert_allclose(model.A, A, atol=1e-12)
    controller = liftline.Controller(model)
    assert controller(log.iloc[10]) == liftline.Controller(model)(log.iloc[10, :2].to_numpy())


def test_unused_lists_may_differ_from_one_partition_to_the_next():
    log = linear_log(ROWS).set_axis(STAMPS).assign(notes=[[0] * (k // 50) for k in COUNT])
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        model, _ = outcome(dd.from_pandas(log[60:], npartitions=3), liftline.dask.fit)
    assert model.dt == 0.02

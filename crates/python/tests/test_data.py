"""Tables in the forms that users have them."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import liftline
from conftest import LINEAR, A, linear_log


def samples(model):
    return model.inspect().fit.samples


@given(
    dtype=st.sampled_from(["f2", "f4", ">f8", "g", "i1", ">i4", "i8", "u2", "u8", "O"]),
    layout=st.sampled_from(["C", "F", "strided", "reversed", "unaligned"]),
)
def test_no_dtype_or_layout_changes_the_model(dtype, layout):
    whole = np.round(10 * linear_log(60).to_numpy() + 20)
    array = whole.astype(dtype)
    if layout == "strided":
        array = np.repeat(array, 2, axis=0)[::2]
    elif layout == "reversed":
        array = array[::-1].copy()[::-1]
    elif layout == "unaligned" and dtype != "O":
        array = np.frombuffer(b"." + array.tobytes(), dtype, offset=1).reshape(whole.shape)
    elif layout == "F":
        array = np.asfortranarray(array)

    def fit(values):
        data = {"x": values[:, :2], "u": values[:, 2]}
        return liftline.fit(data, **LINEAR | {"states": ["x_1", "x_2"]})

    assert fit(array) == fit(whole)


def test_a_bare_array_is_read_as_its_npy_file_is(tmp_path):
    episodes = np.stack([linear_log(50, seed).to_numpy() for seed in range(3)])
    np.save(tmp_path / "log.npy", episodes)
    numbered = LINEAR | {"states": [1, 2], "inputs": 3}

    model = liftline.fit(episodes, **numbered)
    assert samples(model) == 3 * 49
    assert np.array_equal(model.A, liftline.fit(tmp_path / "log.npy", **numbered).A)
    with pytest.raises(liftline.SettingError, match='no column "0"'):
        liftline.fit(episodes, [0, 1], [2])


def test_no_episode_runs_from_one_item_of_a_list_into_the_next(tmp_path):
    linear_log(50, 1).to_csv(tmp_path / "log.csv", index=False)
    data = [
        tmp_path / "log.csv",
        linear_log(60, 2),
        pl.DataFrame(linear_log(70, 3).to_dict("list")),
        linear_log(80, 4).to_records(index=False),
    ]
    model = liftline.fit(data, **LINEAR)
    assert samples(model) == 49 + 59 + 69 + 79
    np.testing.assert_allclose(model.A, A, atol=1e-12)


# The clocks of Paris go forward during these rows.
STAMPS = pd.date_range("2024-03-31 00:30", periods=400, freq="20s", tz="Europe/Paris")


@pytest.mark.parametrize(
    "index",
    [
        STAMPS,
        STAMPS.tz_convert(None).as_unit("s").rename("when"),
        STAMPS - STAMPS[0],
        pd.period_range("2024-01-01", periods=400, freq="20s"),
        pd.MultiIndex.from_arrays([["a"] * 400, STAMPS], names=["episode", None]),
    ],
)
def test_a_datetime_index_is_the_time(index):
    log = linear_log().set_axis(index).assign(t=np.arange(400))
    with pytest.warns(liftline.LiftlineWarning, match="1 gap in time"):
        model = liftline.fit(log.drop(index[100:110]), **LINEAR)
    assert model.dt == 20
    assert samples(model) == 99 + 289
    assert liftline.fit(log, **LINEAR, time="t").dt == 1


@pytest.mark.parametrize(
    "stamps",
    [
        pl.Series(STAMPS.to_pydatetime().tolist()),
        pl.Series([datetime.timedelta(seconds=20 * k) for k in range(400)]),
        STAMPS.tz_convert(None).strftime("%Y-%m-%d %H:%M:%S").tolist(),
    ],
)
def test_a_column_of_stamps_is_found_in_polars(stamps):
    log = pl.DataFrame(linear_log().to_dict("list") | {"logged at": stamps})
    assert liftline.fit(log, **LINEAR).dt == 20


def test_nanoseconds_since_1970_keep_their_digits():
    stamps = 1_700_000_000_000_000_000 + 1000 * np.arange(400)
    model = liftline.fit(linear_log().assign(t=stamps), **LINEAR, time="t", time_unit="ns")
    assert model.dt == 1e-6
    assert not [notice for notice in model.report.notices if "jitter" in str(notice)]


def with_missing_input(form):
    log = linear_log()
    is_missing = log.index == 200
    if form == "masked":
        return log.to_dict("list") | {"u": np.ma.array(log["u"], mask=is_missing)}
    values = [None if gone else u for u, gone in zip(log["u"], is_missing, strict=True)]
    if form == "polars":
        return pl.DataFrame(log.to_dict("list") | {"u": values})
    return log.assign(u=pd.Series(values, dtype=form))


@pytest.mark.parametrize("form", ["float64", "Float64", "object", "category", "polars", "masked"])
def test_a_missing_value_ends_an_episode(form):
    with pytest.warns(liftline.LiftlineWarning, match="1 row set aside"):
        model = liftline.fit(with_missing_input(form), **LINEAR)
    assert samples(model) == 199 + 198
    np.testing.assert_allclose(model.A, A, atol=1e-12)


def test_text_labels_episodes_and_unused_columns_may_hold_anything():
    log = pd.concat([linear_log(50, k).assign(run=f"run {k}") for k in range(3)])
    log = log.assign(remark=[[k] for k in range(150)], phasor=1j)
    assert samples(liftline.fit(log, **LINEAR, episode="run")) == 3 * 49
    with pytest.raises(liftline.DataError, match="phasor.*not a number"):
        liftline.fit(log, "phasor", "u")


def test_rows_are_chosen_as_python_spells_them():
    for rows in [slice(100, 300), range(100, 300), (100, 300), slice(None, 200)]:
        assert samples(liftline.fit(linear_log(), **LINEAR, rows=rows)) == 199


def test_what_is_no_table_is_refused_by_name():
    with pytest.raises(TypeError, match=r"data\[1\] is a int"):
        liftline.fit([linear_log(), 3], **LINEAR)
    with pytest.raises(liftline.DataError, match='"x1" has 3 samples but "u" has 2'):
        liftline.fit({"x1": [1, 2, 3], "u": [1, 2]}, "x1", "u")
    with pytest.raises(liftline.DataError, match="no rows"):
        liftline.fit(linear_log().iloc[:0], **LINEAR)
    with pytest.raises(FileNotFoundError):
        liftline.fit("no such file.csv", **LINEAR)


@pytest.mark.parametrize("dtype", ["int64", "Int64"])
def test_labels_keep_all_their_digits(dtype):
    labels = pd.Series(17 * 10**17 + np.arange(400) // 50, dtype=dtype)
    assert samples(liftline.fit(linear_log().assign(episode=labels), **LINEAR)) == 8 * 49


def test_a_filtered_frame_is_doubted_unless_a_column_shows_its_gaps():
    def kinds(log):
        return [notice.kind for notice in liftline.fit(log, **LINEAR).report.notices]

    log = linear_log()
    assert "broken_index" in kinds(log[log["u"] < 2.9])
    assert "broken_index" in kinds(pd.concat([log, log]))
    assert "broken_index" not in kinds(log.assign(t=np.arange(400))[log["u"] < 2.9])
    assert "broken_index" not in kinds(log[log.index > 9])

    # A column of episodes explains only the breaks at which it changes.
    runs = pd.concat([log.assign(episode=k) for k in range(2)])
    assert "broken_index" not in kinds(runs)
    assert "broken_index" in kinds(runs[runs["u"] < 2.9])


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_a_duration_as_an_input_counts_in_seconds(unit):
    log = linear_log().assign(t=np.arange(400), u=lambda log: log["u"].round(3))
    durations = (1000 * log["u"]).round().astype("int64").astype("m8[ms]").astype(f"m8[{unit}]")
    model = liftline.fit(log.assign(u=durations), **LINEAR, time="t")
    np.testing.assert_allclose(model.B, liftline.fit(log, **LINEAR).B, rtol=1e-9)


def test_a_period_may_be_any_duration():
    for period in [0.5, np.timedelta64(5 * 10**8, "ns"), pd.Timedelta("500ms")]:
        assert liftline.fit(linear_log(), **LINEAR, dt=period).dt == 0.5

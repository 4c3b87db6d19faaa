import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastms
from fastms._data import sufficient_statistics

from .. import naive
from ..helpers import random_histories, table


def assert_counts(counts, expected):
    for name, values in zip("znvf", expected, strict=True):
        np.testing.assert_array_equal(getattr(counts, name), values, err_msg=name)


@given(st.integers(2, 9), st.integers(1, 5), st.integers(0, 10**6))
def test_counts_equal_the_naive_twin(T, R, seed):
    histories = random_histories(np.random.default_rng(seed), 30, T, R)
    expected = naive.counts(histories.codes, R, histories.freq)
    assert_counts(fastms.count(histories), expected)
    assert_counts(fastms.count(histories.codes, histories.freq, states=histories.states), expected)


@pytest.mark.parametrize(
    ("T", "R"), [(2, 1), (4, 2), (9, 1), (6, 3), (7, 4), (13, 2), (30, 8), (3, 40), (5, 100)]
)
@pytest.mark.parametrize("chance", [0.05, 0.7])
def test_counting_by_stretches_equals_the_naive_twin(T, R, chance):
    rng = np.random.default_rng(T * R)
    codes = (rng.integers(1, R + 1, (17_001, T)) * (rng.random((17_001, T)) < chance)).astype("u1")
    states = list(range(1, R + 1))
    assert_counts(fastms.count(codes, states=states), naive.counts(codes, R))
    for row in (0, 9000, 17_000):
        bad = codes.copy()
        bad[row, -1] = R + 1
        with pytest.raises(fastms.InputError, match=f"Row {row + 1}, occasion {T} holds {R + 1}"):
            fastms.count(bad, states=states)


@pytest.mark.parametrize("T", [9, 12, 16])
def test_counting_whole_histories_of_one_state_equals_the_naive_twin(T, monkeypatch):
    monkeypatch.setattr(sufficient_statistics, "ROWS_PER_HISTORY", 0)
    monkeypatch.delattr(sufficient_statistics, "_count_stretches")
    codes = (np.random.default_rng(T).random((17_001, T)) < 0.3).astype("u1")
    codes[[5, -1]] = 1
    assert_counts(fastms.count(codes), naive.counts(codes, 1))
    for row in (0, 4096, 16_999, 17_000):
        bad = codes.copy()
        bad[row, -1] = 2
        with pytest.raises(fastms.InputError, match=f"Row {row + 1}, occasion {T} holds 2"):
            fastms.count(bad, states=[1])


@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "i8", "u8", "f8"])
def test_every_type_and_order_of_array(dtype):
    codes = np.random.default_rng(2).integers(0, 4, (60, 10))
    assert_counts(fastms.count(codes.astype(dtype)), naive.counts(codes, 3))
    assert_counts(fastms.count(np.asfortranarray(codes, "u1")), naive.counts(codes, 3))
    assert_counts(fastms.count(codes.astype("u1")[::-2, 1::2]), naive.counts(codes[::-2, 1::2], 3))


def test_a_memory_map_is_counted_without_a_copy_on_any_thread_count(tmp_path):
    codes = np.random.default_rng(3).integers(0, 4, (3_000_000, 6), dtype=np.uint8)
    codes[:1_500_000] //= 2  # chunks that differ in their states
    np.save(tmp_path / "codes.npy", codes)
    mapped = np.load(tmp_path / "codes.npy", mmap_mode="r")
    serial = fastms.count(mapped, threads=1)
    tracemalloc.start()
    threaded = fastms.count(mapped.view(np.int8), threads=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < codes.nbytes / 10
    assert serial == threaded == fastms.count(tmp_path / "codes.npy")
    assert serial.n_captures == np.count_nonzero(codes)


@pytest.mark.parametrize(
    ("value", "dtype"),
    [(-1, "i1"), (-1, "i8"), (101, "u1"), (2**40, "i8"), (1.5, "f8"), (np.nan, "f8")],
)
@pytest.mark.parametrize("entry", [fastms.count, fastms.Histories])
def test_a_bad_code_is_named(entry, value, dtype):
    codes = np.ones((5, 3), dtype)
    codes[3, 1] = value
    with pytest.raises(fastms.InputError, match="Row 4, occasion 2"):
        entry(codes)


def test_counts_add_by_state_label():
    total = fastms.count(table("AB0 2; 0BB 1")) + fastms.count(table("C0B 4; 00C -1"))
    assert total.states == ("A", "B", "C")
    assert_counts(
        total, naive.counts([[1, 2, 0], [0, 2, 2], [3, 0, 2], [0, 0, 3]], 3, [2, 1, 4, -1])
    )
    assert sum([total, total]).n_caught == 16
    with pytest.raises(fastms.InputError, match="same occasions"):
        total + fastms.count(["AB"])


def test_those_first_caught_on_the_last_occasion_count():
    histories = table("00A 5; AB0 3; B0B 2")
    assert (
        histories.n_caught
        == fastms.count(histories).n_caught
        == fastms.fit(histories).n_caught
        == 10
    )


def test_frequencies_do_not_invent_captures_by_occasion():
    counts = fastms.Counts.from_frequencies([5, 3, 1])
    assert (counts.n_captures, counts.notes) == (14, ())
    with pytest.raises(fastms.ModelError, match="frequencies alone"):
        _ = counts.caught_by_occasion


def test_dropping_states_commutes_with_counting():
    histories = random_histories(np.random.default_rng(4), 50, 5, 3)
    assert fastms.count(histories).without_states() == fastms.count(histories.without_states())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z, n, v: (z, n, v + 1), "release more"),
        (lambda z, n, v: (z, n.transpose(1, 0, 2, 3), v), "t1 < t2"),
        (lambda z, n, v: (z, n[:2], v), "shape"),
        (lambda z, n, v: (-z, n, v), "negative"),
        (lambda z, n, v: (z, n, v, [1, 1, 1]), "disagrees"),
    ],
)
def test_counts_made_directly_are_checked(change, message):
    counts = fastms.count(table("AB0 2; 0BB 5"))
    with pytest.raises(fastms.InputError, match=message):
        fastms.Counts(*change(counts.z, counts.n, counts.v))


def test_data_stay_immutable_through_a_pickle():
    histories = pickle.loads(pickle.dumps(table("AB0 2; 0BB 5")))
    counts = pickle.loads(pickle.dumps(fastms.count(histories)))
    for array in (histories.codes, histories.freq, counts.z, counts.n, counts.f):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(AttributeError):
        counts.n_caught = 1


@pytest.mark.parametrize(("T", "R"), [(2001, 1), (500, 9)])
def test_sizes_past_the_limits_are_refused(T, R):
    with pytest.raises(fastms.InputError, match="limit"):
        fastms.count(np.full((2, T), R, np.uint8))

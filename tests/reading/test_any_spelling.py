"""One seeded study gives the same counts, labels and gaps, however it is written."""

import datetime

import dask.dataframe
import numpy as np
import pandas
import polars
import pytest

import fastms

from .. import naive

EXCEL_ZERO = datetime.date(1899, 12, 30)
SPELLINGS = {
    "day": [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%Y%m%d",
        "serial",
        "typed",
    ],
    "month": ["%Y-%m", "%m/%Y", "%b-%y", "%B %Y"],
    "year": ["%Y", "X%Y"],
}
PARTS = {"day": ["year", "month", "day"], "month": ["year", "month"], "year": ["year"]}


def study(rng, resolution):
    """Histories, the occasions' first days, their labels, and the gaps in steps."""
    T, R, n = rng.integers(5, 9), rng.integers(1, 4), 120
    codes = rng.integers(1, R + 1, (n, T)) * (rng.random((n, T)) < 0.3)
    codes[np.arange(n), np.arange(n) % T] = np.arange(n) % R + 1
    gaps, year = rng.integers(1, 4, T - 1), int(rng.choice([1965, 1998, 2019]))
    steps = np.cumsum([0, *gaps]).tolist()
    if resolution == "day":
        days = [datetime.date(year, 12, 25) + datetime.timedelta(x) for x in steps]
    elif resolution == "month":
        days = [datetime.date(year + (x + 9) // 12, (x + 9) % 12 + 1, 1) for x in steps]
    else:
        days = [datetime.date(year + x, 1, 1) for x in steps]
    return codes, days, tuple(str(x)[: 4 + 3 * (len(PARTS[resolution]) - 1)] for x in days), gaps


def spelled(day, spelling):
    if spelling == "serial":
        return (day - EXCEL_ZERO).days
    return pandas.Timestamp(day) if spelling == "typed" else f"{day:{spelling}}"


def layouts(codes, days, resolution):
    """Each with the options that it needs. Only a list says that a year had no sampling."""
    ids, (who, t) = np.array([f"a{i}" for i in range(len(codes))]), np.nonzero(codes)
    captures = {"tag": ids[who], "state": codes[who, t]}
    options = {"occasions": [x.year for x in days]} if resolution == "year" else {}
    for spelling in SPELLINGS[resolution]:
        labels = [spelled(day, spelling) for day in days]
        yield pandas.DataFrame({"id": ids} | dict(zip(map(str, labels), codes.T, strict=True))), {}
        yield pandas.DataFrame(captures | {"date": [labels[x] for x in t]}), options
    parts = {name: [getattr(days[x], name) for x in t] for name in PARTS[resolution]}
    yield pandas.DataFrame(captures | parts), options


def contained(frame, kind, folder):
    if kind in ("csv", "parquet", "excel"):
        path = folder / {"excel": "data.xlsx"}.get(kind, "data")
        getattr(frame, f"to_{kind}")(path, index=False)
        return path
    if kind == "dask":
        return dask.dataframe.from_pandas(frame.reset_index(drop=True), npartitions=2)
    return polars.from_pandas(frame) if kind == "polars" else frame


@pytest.mark.parametrize("resolution", SPELLINGS)
@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate(["csv", "parquet", "excel", "pandas", "polars", "dask"]))
)
@pytest.mark.parametrize("size", ["small", "large"])
def test_every_layout_container_and_spelling(request, tmp_path, size, seed, kind, resolution):
    if size == "large":
        request.getfixturevalue("large")
    codes, days, labels, gaps = study(np.random.default_rng(seed), resolution)
    expected = naive.counts(codes, codes.max())
    for frame, options in layouts(codes, days, resolution):
        data = contained(frame.sample(frac=1, random_state=seed), kind, tmp_path)
        counts, case = fastms.count(data, **options), str(frame.head(2))
        assert (counts.occasion_labels, counts.doubts) == (labels, ()), case
        assert np.divide(counts.intervals, gaps) == pytest.approx(counts.intervals[0] / gaps[0])
        for ours, theirs in zip((counts.z, counts.n, counts.v, counts.f), expected, strict=True):
            np.testing.assert_array_equal(ours, theirs, case)

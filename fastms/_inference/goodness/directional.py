"""The directional tests, which say how a model of survival fails. docs/open.md defines them.

Each is a sum of tests of independence, on a table for each occasion. Tables are pooled as in
R2ucare (Gimenez and others 2018).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from ..._data.data import Data
from ..._data.records import NOT_SOUGHT, occasions_not_sought
from ..._data.schedule import HISTORIES
from ..._errors import ModelError
from ..._frozen import Codes, Floats, Ints

SPARSE = 2.0  # an expected count below this calls for pooling, or for Fisher's test
PARTS = ("3.SR", "3.SM", "2.CT", "2.CL")
NAMES = (*PARTS, "overall", "3G.SR", "WBWA")
NEVER = -1


@dataclass(frozen=True)
class DirectionalTest:
    """A sum of tests of independence.

    Attributes
    ----------
    statistic, df : χ², and its degrees of freedom
    direction : over the tables that are two by two, the sum of the signed roots of χ²
        It is positive for transients in 3.SR and 3G.SR, and for trap-happiness in 2.CT.
    """

    statistic: float = 0.0
    df: int = 0
    direction: float = 0.0

    @property
    def p_value(self) -> float:
        """Return nan if no table could be tested."""
        return float(chdtrc(self.df, self.statistic)) if self.df else math.nan

    @property
    def c_hat(self) -> float:
        """Return χ²/df."""
        return self.statistic / self.df if self.df else math.nan

    def __add__(self, other: "DirectionalTest") -> "DirectionalTest":
        sums = self.statistic + other.statistic, self.df + other.df
        return DirectionalTest(*sums, self.direction + other.direction)


def _expected(table: Floats) -> Floats:
    return np.asarray(np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum())


def _fisher_statistic(table: Floats) -> float:
    """Return the χ² on 1 degree of freedom that has the p-value of Fisher's exact test."""
    from scipy.stats import fisher_exact  # slow to import

    return float(chdtri(1, max(fisher_exact(table).pvalue, math.exp(-700))))


def _merged_last(table: Floats) -> Floats:
    while table.shape[1] > 2 and _expected(table).min() < SPARSE:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        table = table[:, ::-1] if table[:, 0].sum() < table[:, -1].sum() else table
    return table


def _merged_columns(table: Floats) -> Floats:
    """The thinnest joins the next thinnest."""
    thinnest, next_thinnest = np.argsort(table.sum(axis=0), kind="stable")[:2]
    table = table.copy()
    table[:, next_thinnest] += table[:, thinnest]
    return np.delete(table, thinnest, axis=1)


def _merged_thinnest(table: Floats) -> Floats:
    while table.shape != (2, 2) and _expected(table).min() < SPARSE:
        n_rows, n_columns = table.shape
        is_column_thinner = table.mean(axis=1).min() > table.mean(axis=0).min()
        if n_rows == 2 or (n_columns > 2 and is_column_thinner):
            table = _merged_columns(table)
        else:
            table = _merged_columns(table.T).T
    return table


def _tested(table: Floats, pooled: Callable[[Floats], Floats] | None = None) -> DirectionalTest:
    if pooled is _merged_last and table.any():  # R2ucare does this before it drops empty columns
        table = _merged_last(table)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return DirectionalTest()
    table = table if pooled is None else pooled(table)
    expected = _expected(table)
    if expected.min() < SPARSE:
        statistic = _fisher_statistic(table)
    else:
        statistic = float(((table - expected) ** 2 / expected).sum())
    direction = 0.0 if pooled else math.copysign(math.sqrt(statistic), (table - expected)[0, 0])
    return DirectionalTest(statistic, (len(table) - 1) * (table.shape[1] - 1), direction)


def _total(tests: Iterable[DirectionalTest]) -> DirectionalTest:
    return sum(tests, DirectionalTest())


@dataclass(frozen=True, eq=False)
class _Captures:
    """An entry for each capture. States count from 0, and NEVER stands for none."""

    time: Ints
    state: Ints
    state_before: Ints
    next_time: Ints
    next_state: Ints
    individuals: Floats  # 0 if they were lost there

    @classmethod
    def of(cls, codes: Codes, freq: Ints) -> "_Captures":
        row, time = np.nonzero(codes)
        state, is_first = codes[row, time].astype(np.int64) - 1, np.diff(row, prepend=-1) > 0
        is_last = np.roll(is_first, -1)
        return cls(
            time,
            state,
            np.where(is_first, NEVER, np.roll(state, 1)),
            np.where(is_last, NEVER, np.roll(time, -1)),
            np.where(is_last, NEVER, np.roll(state, -1)),
            np.where(is_last & (freq[row] < 0), 0.0, np.abs(freq[row])),
        )

    def tables(self, shape: tuple[int, ...], *indices: Ints) -> Floats:
        """Their counts. An index of NEVER is the last along its axis."""
        cells = np.ravel_multi_index(indices, shape, mode="wrap")
        return np.bincount(cells, self.individuals, math.prod(shape)).astype(float).reshape(shape)


def _by_state(x: _Captures, n_times: int, n_states: int) -> Iterator[tuple[str, DirectionalTest]]:
    """Captures whose state is unknown have a place of their own, which is left out."""
    is_new, is_last = 1 * (x.state_before == NEVER), 1 * (x.next_time == NEVER)
    fates = x.tables((n_times, n_states + 1, 2, 2), x.time, x.state, is_new, is_last)
    yield "3G.SR", _total(map(_tested, fates[1:-1, :-1].reshape(-1, 2, 2)))
    memory = DirectionalTest()
    for state in range(n_states if n_states > 1 else 0):
        own = _Captures(*(array[x.state == state] for array in vars(x).values()))
        shape = n_times, n_states + 2, n_states + 2
        moves = own.tables(shape, own.time, own.state_before, own.next_state)
        memory += _total(_tested(table[:-2, :-2], _merged_thinnest) for table in moves[1:-1])
    yield "WBWA", memory


def of_histories(codes: Codes, freq: Ints, n_states: int) -> dict[str, DirectionalTest]:
    x, n_times = _Captures.of(codes, freq), codes.shape[1]
    # By the time of release, old or new, and the time of the next capture or never.
    next_time = x.tables(
        (n_times, 2, n_times + 1), x.time, 1 * (x.state_before == NEVER), x.next_time
    )
    released = next_time.sum(axis=1)[:, :-1]
    earlier = np.cumsum(released, axis=0)
    found = {name: DirectionalTest() for name in PARTS}
    for t in range(1, n_times - 1):
        again = next_time[t, :, t + 1 : -1]
        found["3.SR"] += _tested(np.column_stack([again.sum(axis=1), next_time[t, :, -1]]))
        found["3.SM"] += _tested(again, _merged_last)
        later = np.array([released[t, t + 1 :], earlier[t - 1, t + 1 :]])  # caught at t, or missed
        found["2.CT"] += _tested(np.column_stack([later[:, 0], later[:, 1:].sum(axis=1)]))
        found["2.CL"] += _tested(later[:, 1:], _merged_last)
    overall = _total(found.values())
    found["overall"] = DirectionalTest(overall.statistic, overall.df)
    return found | dict(_by_state(x, n_times, n_states))


def _by_period(codes: Codes, data: Data, unsampled: Iterable[int]) -> Codes:
    """Return the last symbol in each period, without those in which nothing was sampled."""
    sampled = np.delete(np.arange(data.n_occasions), [t - 1 for t in unsampled])
    if not data.periods:
        return codes[:, sampled]
    period = np.repeat(np.arange(len(data.periods)), data.periods)[sampled]
    merged = np.zeros((len(codes), len(data.periods)), np.uint8)
    for t, k in zip(sampled, period, strict=True):
        merged[:, k] = np.where(codes[:, t] > 0, codes[:, t], merged[:, k])
    return merged[:, np.unique(period)]


def directional_tests(data: Data, stratum: Ints | None = None) -> Mapping[str, DirectionalTest]:
    """Make the directional tests, summed over the strata of the rows, if they are given."""
    if not data.schedule.ordered or data.schedule.holds != HISTORIES:
        raise ModelError("The directional tests need each individual's captures in order of time.")
    if (records := data.records) is None:
        raise ModelError("The directional tests need the histories themselves, not their counts.")
    stratum = np.zeros(len(records.freq), np.int64) if stratum is None else stratum
    dots = records.covariates.get(NOT_SOUGHT)
    if dots is not None:  # those sought on the same occasions are alike
        stratum = stratum * len(dots.values) + dots.codes
    parts = []
    for rows in (np.flatnonzero(stratum == g) for g in np.unique(stratum)):
        own = () if dots is None else occasions_not_sought(dots[rows[0]])
        codes = _by_period(records.codes[rows], data, {*data.unsampled, *own})
        parts.append(of_histories(codes, records.freq[rows], len(data.states)))
    return {name: _total(part[name] for part in parts) for name in NAMES}

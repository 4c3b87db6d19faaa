"""How a model's parameters make a chain, and that recipe in the form that the kernels run."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fastms.kernels.objective import structures as op
from fastms.kernels.paper import chain as kernel
from fastms.kernels.paper import moves

from ..._frozen import Floats, Ints, Whole
from ..parameters.declarations import ARRAYS, CHAIN_ARRAYS, Natural, in_units
from ..survey import Survey
from . import heterogeneity, movement, open_population
from .chain import ABSENT, Chain
from .tracing import Recorder, Traced

# In order. A model takes a step if it has that parameter; with none, its parameters are the chain.
HIDING = {
    "mean_dwell": movement.with_dwell_times,
    "sigma": heterogeneity.with_heterogeneity,
    "leave": open_population.with_emigration,
    "phi": open_population.with_entry_and_exit,
}


def tied(natural: Natural, survey: Survey) -> Chain:
    """Return the chain with any ψ, α and entry that follow from the other parameters."""
    chain = Chain.of(natural)
    if survey.survival_only:
        chain = open_population.with_no_late_entry(chain, survey)
    elif "phi" in natural and "entry" not in natural:
        chain = open_population.with_steady_entry(chain, survey)
    if "correlation" in natural:
        return movement.with_autoregression(chain, survey)
    return chain if "alpha" in natural else movement.with_equilibrium(chain, survey)


def make_chain(natural: Natural, survey: Survey) -> Chain:
    chain = tied(natural, survey)
    if survey.movement_unit is not None and "correlation" not in natural:
        chain = chain.having(psi=movement.over_gaps(chain.arrays["psi"], survey))
    if "psi" in chain.arrays:  # a mixture's family reads its parameters as they are
        for name, step in HIDING.items():
            chain = step(chain, survey) if name in natural else chain
    return open_population.with_releases(chain) if survey.survival_only else chain


def collapsed(array: Whole) -> Whole:
    """Return the array of length 1 along each axis over which it was broadcast."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def _distinct_parameters(index: Mapping[str, Ints], table: Floats) -> tuple[Ints, dict[str, Ints]]:
    """Return the places in `table` of each distinct parameter (parameters, strata or 1); and which
    of those each entry of each array is. Equal constants are one parameter."""
    known = np.flatnonzero(~np.isnan(table))
    _, first, which = np.unique(table[known], return_index=True, return_inverse=True)
    canonical = np.arange(len(table), dtype=np.int64)
    canonical[known] = known[first][which]
    small = {name: canonical[collapsed(at)] for name, at in index.items()}
    n_strata = max(map(len, small.values()))
    entries = [x.reshape(len(x), -1).T for x in small.values()]
    if n_strata == 1:
        distinct, which = np.unique(np.concatenate(entries), return_inverse=True)
        columns, which = distinct[:, None], which.ravel()
    else:
        keys = [(x if (x != x[0]).any() else x[:1]).tobytes() for part in entries for x in part]
        number = {key: i for i, key in enumerate(sorted(set(keys)))}
        which = np.array([number[key] for key in keys])
        columns = np.empty((len(number), n_strata), np.int64)
        for key, i in number.items():
            columns[i] = np.frombuffer(key, np.int64)
    parts = np.split(which, np.cumsum([len(x) for x in entries])[:-1])
    return columns, {
        name: np.broadcast_to(part.reshape(x.shape[1:]), index[name].shape[1:])
        for (name, x), part in zip(small.items(), parts, strict=True)
    }


class Structure:
    """`make_chain` as operations on one vector x, which starts with a stratum's parameters.

    `index` says where each parameter is in `table`, which is NaN where they are estimated. If it
    is `at_a_node`, individual differences are not hidden classes: x holds one z instead, and
    whether that individual is a transient.

    Attributes
    ----------
    lookup : (strata or 1, parameters), where in `table` each of the first of x is
    vector : x, with its constants in place
    places : where in x each of the chain's arrays is
    captures : where in x the estimated chances of capture are
    state : of each hidden state
    present : where in x the shares of N present are, as `shares_of_the_whole` gives them; if any
    n_for_present : so many of the first operations are enough for those
    """

    def __init__(
        self, index: Mapping[str, Ints], table: Floats, survey: Survey, at_a_node: bool = False
    ) -> None:
        columns, which = _distinct_parameters(index, table)
        self.lookup = columns.view(np.uint64).T
        self.n_states, self.parameters = len(survey.states), frozenset(index)
        self.is_plain = "alpha" in index and not index.keys() & set(ARRAYS) - set(CHAIN_ARRAYS)
        self.vector = np.where(
            (columns == columns[:, :1]).all(axis=1), table[columns[:, 0]], np.nan
        )
        captures = np.unique([which[name] for name in "pc" if name in which]).astype(np.uint64)
        self.captures = captures[np.isnan(self.vector[captures])]
        self.operations, self.state = np.zeros((0, 4), np.uint64), np.arange(self.n_states)
        self.present, self.n_for_present = np.zeros(0, np.uint64), 0
        self.is_counted = True
        if not self.is_plain:
            which = self._record(which, survey, at_a_node)
        self.places = {name: np.array(at, np.uint64, order="C") for name, at in which.items()}
        self.psi_start = self._lay_out_psi()

    def _record(
        self, which: Mapping[str, Ints], survey: Survey, at_a_node: bool
    ) -> dict[str, Ints]:
        recorder = Recorder(len(self.vector))
        inputs = [Traced(recorder, i) if x != x else x for i, x in enumerate(self.vector.tolist())]
        given = np.array(inputs, dtype=object)
        of_a_node = ("z", "is_transient") if at_a_node else ()
        node = {name: np.array([Traced(recorder, recorder.reserve())]) for name in of_a_node}
        natural = in_units({name: given[at[None]] for name, at in which.items()}, survey)
        place = np.frompyfunc(recorder.place, 1, 1)
        has_one_phi = (
            "phi" in which and which["phi"].ndim == 2 and not np.ptp(which["phi"], 1).any()
        )
        if has_one_phi and not survey.survival_only:
            shares = open_population.shares_of_the_whole(tied(natural, survey), survey)
            self.present = np.array(place(shares[0]), np.uint64)
            self.n_for_present = len(recorder.results)
        chain = make_chain(natural | node, survey)
        read = (
            (*CHAIN_ARRAYS, "sigma", "upper_class", "transients", "weight", "released")
            if "psi" in chain.arrays
            else chain.arrays
        )
        places = {name: place(x[:1])[0] for name, x in chain.arrays.items() if name in read}
        rows = [(kind, x.at, a, b) for (kind, a, b), x in recorder.results.items()]
        self.is_counted = chain.is_counted
        self.state, self.operations = chain.state, np.array(rows, np.uint64).reshape(-1, 4)
        self.vector = np.append(self.vector, np.full(recorder.size - len(inputs), np.nan))
        self.vector[list(recorder.constants.values())] = list(recorder.constants)
        return places

    def _lay_out_psi(self) -> Ints | None:
        """Return, with many states and most moves possible, where in x each step's whole ψ
        starts."""
        if "psi" not in self.places or not moves.MANY_STATES <= self.n_states == len(self.state):
            return None
        psi = self.places["psi"].reshape(-1, self.n_states**2).astype(np.int64)
        if (self.vector[psi] != 0).mean() < 0.25:
            return None
        if (np.diff(psi) == 1).all():
            return psi[:, 0].copy()
        distinct, which = np.unique(psi, axis=0, return_inverse=True)
        zero = len(self.vector)
        copies = np.zeros((distinct.size, 4), np.uint64)
        copies[:, op.KIND], copies[:, op.RESULT] = op.ADD, zero + 1 + np.arange(distinct.size)
        copies[:, op.FIRST], copies[:, op.SECOND] = distinct.ravel(), zero
        self.operations = np.vstack([self.operations, copies])
        self.vector = np.concatenate([self.vector, [0.0], self.vector[distinct.ravel()]])
        return zero + 1 + which.ravel() * self.n_states**2

    @cached_property
    def listed(self) -> moves.Listed:
        psi = self.places["psi"]
        origin, destination = np.nonzero((self.vector[psi] != 0).any(axis=0))
        first = np.searchsorted(origin, np.arange(len(self.state) + 1)).astype(np.uint64)
        possible = np.array(psi[:, origin, destination], order="C")
        return moves.Listed(possible, first, destination.astype(np.uint64))

    def chain(self, by_blas: bool = False) -> kernel.Chain:
        """Return the chain for the kernels. `by_blas` is for floats. The chain then holds scratch,
        so each thread needs its own."""
        p, c, alpha = (self.places[name] for name in ("p", "c", "alpha"))
        if by_blas and self.psi_start is not None:
            dense = moves.Dense(self.psi_start, np.zeros((self.n_states, self.n_states)))
            return kernel.Chain(p, c, dense, alpha, self.n_states)
        return kernel.Chain(p, c, self.listed, alpha, self.n_states)

    @cached_property
    def n_returning(self) -> int:
        """Return the hidden states from which a marked individual can be caught again. They come
        first."""
        return int((self.state != ABSENT).sum())

    @cached_property
    def is_steady(self) -> bool:
        """Say whether the recapture and transition probabilities are the same on every occasion."""
        if not self.places.keys() >= {"c", "psi"}:
            return False
        c, psi = self.places["c"], self.places["psi"][:, : self.n_returning]
        return all((x == x[0]).all() for x in (c[1:], psi, self.places.get("delta", c)[1:]))

    @cached_property
    def captures_reveal(self) -> bool:
        """Say whether a recorded state is the hidden one for certain."""
        if self.n_returning > self.n_states or "misread" not in self.places:
            return False
        return bool((self.vector[self.places["misread"]] == np.eye(self.n_states)).all())

    @cached_property
    def shows_states(self) -> bool:
        """Say whether every capture is sure to show its hidden state, so that z, n and v
        suffice."""
        delta, misread = (self.vector[self.places[name]] for name in ("delta", "misread"))
        return bool(
            self.is_counted and (delta == 1).all() and (misread == np.eye(self.n_states)).all()
        )

    @property
    def breadth(self) -> float:
        """Its moves, for each that there would be with nothing hidden."""
        if len(self.state) == self.n_states:
            return 1.0
        return max(len(self.listed.destination) / self.n_states**2, 1.0)

"""A formula gives the columns of a design matrix, as R's `model.matrix` would."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._errors import ModelError, quote
from ..._frozen import Floats, Ints
from ..._limits import LARGEST_DESIGN, MOST_PARAMETERS
from .expressions import Evaluator, Factor, Value
from .syntax import BRACKETS, CALL, COMPARISONS, NAME, NUMBER, Node, parsed

STRATUM, MARKED, TIME, STATE, OUTCOME = range(5)  # the axes of every parameter's grid
AGE = SINCE = MARKED  # no parameter has two of them
# In a plain sum of these the order is fixed, and the first factor stands in for the intercept.
_PLAIN = (
    *("time", "period", "state", "behaviour", "between"),
    *("age", "first", "since", "distance", "value"),
)
Term = tuple[Node, ...]  # the variables of a main effect or an interaction


@dataclass(frozen=True)
class Variable:
    """Something that a formula can name. It varies along one axis; a distance, or an
    individual's covariate that changes, along two."""

    axis: Any
    values: NDArray[Any]  # numbers; for a factor, positions in `levels`
    levels: tuple[str, ...] | None = None
    built_in: bool = False

    @property
    def axes(self) -> list[int]:
        return list(self.axis) if isinstance(self.axis, tuple) else [self.axis]

    def mean(self, caught: Floats) -> float:
        """Return its mean; over individuals, where `caught` counts those in each stratum."""
        return float(np.mean(np.average(self.values, 0, caught if STRATUM in self.axes else None)))

    def label(self, name: str, position: int) -> str:
        value = self.values[position]
        return f"{name}={self.levels[value] if self.levels else f'{value:g}'}"


def _distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > MOST_PARAMETERS:
        raise ModelError(f"A formula may have up to {MOST_PARAMETERS:,} terms.")
    return _distinct([tuple(dict.fromkeys(a + b)) for a, b in product(left, right)])


def _powered(node: Node) -> list[Term]:
    """Return the interactions, up to an order, of a sum in brackets."""
    base, order = node.operands
    if base.kind != BRACKETS or len(terms := _expanded(base)) == 1 or not order.text.isdecimal():
        power = f"{base}^{order}"
        raise ModelError(f"In a formula {quote(power)} is not a power. Write I({power}).")
    if int(order.text) < 1:
        raise ModelError("In a formula the order after ^ is at least 1.")
    crossed = terms
    for _ in range(min(int(order.text), len(terms)) - 1):
        crossed = _crossed(terms, crossed)
    return crossed


def _is_random(node: Node) -> bool:
    return node.kind == BRACKETS and node.operands[0].kind == "|"


def _is_a_condition(node: Node) -> bool:
    """Beside + or *, a comparison would take in the whole sum, which is seldom what is meant."""
    if node.kind in ("&", "!"):
        return all(_is_a_condition(x) or x.kind == BRACKETS for x in node.operands)
    is_bare = not any(x.kind in "+-*/:^" and len(x.operands) == 2 for x in node.operands)
    return node.kind in (*COMPARISONS, "%in%") and is_bare


def _summands(node: Node) -> list[Node]:
    is_a_sum = node.kind in ("+", "-", BRACKETS) and not _is_random(node)
    return [y for x in node.operands for y in _summands(x)] if is_a_sum else [node]


def _expanded(node: Node, intercepts: list[bool] | None = None, adds: bool = True) -> list[Term]:
    """Return the terms of `node`. Each 0 or 1 in a sum says, in `intercepts`, whether to have one.

    `adds` is false inside what is subtracted.
    """
    kind, operands = node.kind, node.operands
    if kind in (NAME, CALL) or _is_a_condition(node):
        return [(node,)]
    if _is_random(node) and intercepts is not None and adds:
        return []
    if kind == NUMBER and node.text in ("0", "1") and intercepts is not None:
        intercepts.append((node.text == "1") == adds)
        return []
    if kind in ("+", BRACKETS):
        return _distinct([term for x in operands for term in _expanded(x, intercepts, adds)])
    if kind == "-":
        kept = _expanded(operands[0], intercepts, adds) if len(operands) == 2 else []
        removed = set(map(frozenset, _expanded(operands[-1], intercepts, not adds)))
        return [term for term in kept if frozenset(term) not in removed]
    if kind == "^":
        return _powered(node)
    if kind not in (":", "*", "/"):
        raise ModelError(
            f"In a formula {quote(node)} is no term. Arithmetic goes inside I(), as in "
            "I(x + y), and a "
            "comparison in brackets, as in time + (weight > 20)."
        )
    left, right = map(_expanded, operands)
    if not (left and right):
        raise ModelError(f"In a formula each side of {quote(node)} needs a term.")
    if kind == "/":  # nested in all of the left at once
        return _distinct(left + _crossed([sum(left, ())], right))
    return _distinct((left + right if kind == "*" else []) + _crossed(left, right))


@lru_cache(maxsize=256)
def _terms_and_intercept(formula: str) -> tuple[tuple[Term, ...], bool]:
    intercepts = [True]
    terms = _expanded(parsed(formula), intercepts)
    return tuple(sorted(terms, key=len)), intercepts[-1]


@lru_cache(maxsize=256)
def _names(formula: str) -> tuple[str, ...]:
    _terms_and_intercept(formula)  # which refuses what is no formula
    fixed = (x for x in _summands(parsed(formula)) if not _is_random(x))
    return tuple(dict.fromkeys(name for x in fixed for name in x.names()))


def random_groups(formula: str | None) -> tuple[str, ...]:
    """Return the columns in its term (1 | site) or (1 | age:sex), if it has one."""
    terms = [x for x in _summands(parsed(formula or "1")) if _is_random(x)]
    if not terms:
        return ()
    effect, groups = terms[0].operands[0].operands
    if terms[1:] or effect != Node(NUMBER, "1") or len(_expanded(groups)) > 1:
        raise ModelError("A formula takes one random term, such as (1 | site) or (1 | age:sex).")
    return tuple(groups.names())


def terms_of(formula: str) -> list[str]:
    """Return the variables that a formula names, outside any random term."""
    return list(_names(formula)) if formula else []


def effects_of(formula: str) -> list[str]:
    """Return its main effects and interactions, each written one way whatever the order given."""
    return [":".join(sorted(map(str, term))) for term in _terms_and_intercept(formula)[0]]


def with_term(formula: str | None, term: str) -> str:
    if term in terms_of(formula or ""):
        return formula or ""
    return (
        f"{formula} + {term}" if terms_of(formula or "") or random_groups(formula) else f"~ {term}"
    )


class _Columns(NamedTuple):
    """Some columns of a design matrix, with the same number of entries in every row."""

    column: Ints  # (rows, entries)
    entry: Floats
    names: list[str]

    def interacting(self, other: "_Columns") -> "_Columns":
        """Multiply each of its columns by each of the other's. Its own vary fastest."""
        n_rows, width = len(self.entry), len(self.names)
        n_entries = self.entry.size * other.entry.shape[1]
        if width * len(other.names) > MOST_PARAMETERS or n_entries > LARGEST_DESIGN:
            raise ModelError(
                f"An interaction with {width * len(other.names):,} coefficients, on {n_rows:,} "
                "rows, is past the limits. Simplify the formula."
            )
        column = self.column[:, None] + width * other.column[:, :, None]
        entry = self.entry[:, None] * other.entry[:, :, None]
        names = [f"{a}:{b}" for b, a in product(other.names, self.names)]
        return _Columns(column.reshape(n_rows, -1), entry.reshape(n_rows, -1), names)


def _coded(name: str, value: Value, by_contrasts: bool) -> _Columns:
    """Code one variable. A factor `by_contrasts` has no column for its first level."""
    if isinstance(value, Factor):
        names = [name if level == "TRUE" else f"{name}[{level}]" for level in value.levels]
        column = value.codes[:, None] - by_contrasts
        return _Columns(
            np.maximum(column, 0), (column >= 0).astype(np.float64), names[by_contrasts:]
        )
    if value.ndim == 1:
        return _Columns(np.zeros((len(value), 1), np.int64), value[:, None], [name])
    powers = np.arange(value.shape[1])
    names = [f"{name}[{power + 1}]" for power in powers]
    return _Columns(np.broadcast_to(powers, value.shape), value, names)


def _blocks(terms: list[Term], intercept: bool, values: Mapping[Node, Value]) -> list[_Columns]:
    """Code each term. A factor is coded by contrasts if an earlier term holds the rest of its own;
    but without an intercept, the first factor has a column for every level."""
    blocks, needs_every_level = [], not intercept
    for i, term in enumerate(terms):
        parts = []
        for variable in term:
            rest = set(term) - {variable}
            by_contrasts = not rest or any(rest.issubset(earlier) for earlier in terms[:i])
            if needs_every_level and isinstance(values[variable], Factor):
                by_contrasts = needs_every_level = False
            parts.append(_coded(str(variable), values[variable], by_contrasts))
        blocks.append(reduce(_Columns.interacting, parts))
    return [block for block in blocks if block.names]


def evaluated(
    formula: str, variables: Mapping[str, Variable], position: Ints, caught: Floats, n_strata: int
) -> dict[Node, Value]:
    """Return each of the formula's variables, in each cell of `position` (axes, cells). `caught`
    and `n_strata` are for the `Evaluator`."""
    data: dict[str, Value] = {}
    for name in terms_of(formula):
        x = variables[name]
        cells = x.values[tuple(position[x.axes])]
        data[name] = cells * 1.0 if x.levels is None else Factor(cells, x.levels)
    evaluator, terms = Evaluator(data, position, caught, n_strata), _terms_and_intercept(formula)[0]
    return {x: evaluator.variable(x) for x in dict.fromkeys(sum(terms, ()))}


def columns(
    formula: str, variables: Mapping[str, Variable], position: Ints, caught: Floats, n_strata: int
) -> tuple[sparse.csr_array, list[str]]:
    """Return the design matrix, with a row for each cell of `position`, and its names."""
    values, n_rows = evaluated(formula, variables, position, caught, n_strata), position.shape[1]
    listed, intercept = _terms_and_intercept(formula)
    terms, named = list(listed), terms_of(formula)
    plain = [(Node(NAME, name),) for name in _PLAIN if name in named and variables[name].built_in]
    if set(terms) == set(plain):
        terms = list(plain)
        intercept &= not any(isinstance(x, Factor) for x in values.values())
    blocks = _blocks(terms, intercept, values)
    if intercept:
        blocks.insert(0, _coded("intercept", np.ones(n_rows), False))
    if not blocks:
        return sparse.csr_array((n_rows, 0)), []
    starts = np.cumsum([0, *(len(block.names) for block in blocks)])
    column = np.hstack([block.column + start for block, start in zip(blocks, starts, strict=False)])
    entry = np.hstack([block.entry for block in blocks])
    row_start = np.arange(0, entry.size + 1, entry.shape[1])
    matrix = sparse.csr_array((entry.ravel(), column.ravel(), row_start), (n_rows, starts[-1]))
    return matrix, [name for block in blocks for name in block.names]

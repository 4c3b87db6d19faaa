"""From a formula to the columns of a design matrix.

Sums of the plain built-in terms are built here; formulaic builds the rest.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._errors import ModelError, import_extra, listing, quote
from .._frozen import Floats, Ints
from .transforms import transforms

STRATUM, MARKED, TIME, STATE, OUTCOME = range(5)  # the axes of every parameter's grid
AGE = SINCE = MARKED  # no parameter has two of them
FUNCTIONS = ("log", "log10", "exp", "sqrt", "I", "C", "center", "scale", "poly")
_TOKEN = re.compile(
    r"`([^`]+)`|([^\W\d][\w.]*)(\s*\()?|[\d.]+|[=!<>]=|[-+*/:^(),<>\s]|(.)", re.DOTALL
)
_SIMPLE = (
    "time",
    "period",
    "state",
    "behaviour",
    "between",
    "age",
    "first",
    "since",
    "distance",
    "value",
)


@dataclass(frozen=True)
class Variable:
    """Something that a formula can name. It varies along one axis; a distance, along two."""

    axis: Any
    values: NDArray[Any]  # numbers; for a factor, positions in `levels`
    levels: tuple[str, ...] | None = None
    built_in: bool = False

    def label(self, name: str, position: int) -> str:
        value = self.values[position]
        return f"{name}={self.levels[value] if self.levels else f'{value:g}'}"


def _outside_brackets(formula: str) -> str:
    shorter = re.sub(r"`[^`]*`|\([^()]*\)", "", formula)
    return formula if shorter == formula else _outside_brackets(shorter)


@lru_cache(maxsize=256)
def _tokens(formula: str) -> tuple[tuple[str, bool], ...]:
    """The formula's pieces, each marked if it is a variable. Nothing else may be code."""
    outside_calls = re.sub(r"\([^()]*\)", "()", formula)
    if power := re.search(r"((?<![\w.])[\w.]+|`[^`]+`) *(\^|\*\*) *\d+", outside_calls):
        raise ModelError(f"In a formula {quote(power[0])} is not a power. Write I({power[0]}).")
    if comparison := re.search(r"[=!<>]=|[<>]", _outside_brackets(formula)):
        raise ModelError(f"In a formula {comparison[0]} goes inside I(), as in I(weight > 20).")
    tokens = []
    for match in _TOKEN.finditer(formula.strip().removeprefix("~")):
        quoted, word, call, stray = match.groups()
        if stray or (call and word not in FUNCTIONS):
            raise ModelError(
                f"The formula {quote(formula)} cannot hold {quote(stray or word + '(')}. It takes "
                f"terms, + - * : and the functions {listing(FUNCTIONS, 20)}. Put a column name "
                "with spaces or signs in `backticks`."
            )
        if quoted or (word and not call):
            tokens.append(({"behavior": "behaviour"}.get(word, quoted or word), True))
        else:
            tokens.append((match[0].replace("^", "**"), False))
    return tuple(tokens)


def terms_of(formula: str) -> list[str]:
    return list(dict.fromkeys(text for text, is_variable in _tokens(formula) if is_variable))


def with_term(formula: str | None, term: str) -> str:
    if term in terms_of(formula or ""):
        return formula or ""
    return f"{formula} + {term}" if terms_of(formula or "") else f"~ {term}"


def columns(
    formula: str, variables: Mapping[str, Variable], position: Ints, caught: Floats, n_strata: int
) -> tuple[sparse.csr_array, list[str]]:
    """The design matrix, with a row for each cell in `position` (axes, cells), and its names.

    `caught` and `n_strata` are for `transforms`.
    """
    values = {
        k: variables[k].values[tuple(position[np.ravel(variables[k].axis)])]
        for k in terms_of(formula)
    }
    summed = "".join(text for text, _ in _tokens(formula)).replace(" ", "").split("+")
    simple = [name for name in _SIMPLE if name in values and variables[name].built_in]
    if all(variables[name].levels is None and not variables[name].built_in for name in values):
        simple = list(values)  # numeric covariates alone, which may have millions of rows
    if not set(summed) <= {"1", *simple}:
        functions = transforms(position, caught, n_strata) | {"sqrt": np.sqrt, "I": _as_it_is}
        return _formulaic_columns(formula, variables, values, position.shape[1], functions)
    # The first factor gets a column for every level, and stands in for the intercept.
    ones = np.ones(position.shape[1], dtype=np.int64)
    terms, names = [], []  # each term's column and entry in every row
    if not any(variables[name].levels for name in simple):
        terms, names = [(0 * ones, ones)], ["intercept"]
    for name in simple:
        levels, skipped = variables[name].levels, int(bool(names))
        if levels is None:
            terms.append((len(names) * ones, values[name]))
            names.append(name)
        else:
            terms.append((len(names) + values[name] - skipped, values[name] >= skipped))
            names += [f"{name}[{level}]" for level in levels[skipped:]]
    column, entry = (np.column_stack(x).ravel() for x in zip(*terms, strict=True))
    row_start = np.arange(0, len(entry) + 1, len(terms))
    return sparse.csr_array((entry * 1.0, column, row_start), (len(ones), len(names))), names


def _as_it_is(x: Any) -> Any:
    """A comparison is 1 where it holds, and 0 elsewhere."""
    return x.astype(np.float64) if str(getattr(x, "dtype", "")) == "bool" else x


def _formulaic_columns(
    formula: str,
    variables: Mapping[str, Variable],
    values: dict[str, NDArray[np.generic]],
    n_rows: int,
    functions: Mapping[str, object],
) -> tuple[sparse.csr_array, list[str]]:
    formulaic = import_extra("formulaic", "formula")
    pandas = import_extra("pandas", "formula")
    # formulaic evaluates what it is given, so it sees stand-ins for names, and numbers for levels.
    alias = {name: f"_v{i}_" for i, name in enumerate(values)}
    text = "".join(alias[x] if is_variable else x for x, is_variable in _tokens(formula))
    kinds = {k: np.asarray if variables[k].levels is None else pandas.Categorical for k in values}
    frame = pandas.DataFrame({alias[k]: kinds[k](x) for k, x in values.items()}, range(n_rows))
    try:
        with np.errstate(all="ignore"):
            matrix = formulaic.model_matrix(
                text, frame, context=functions, na_action="ignore", output="sparse"
            )
        x = sparse.csr_array(matrix.tocsr(), dtype=np.float64)
    except Exception as error:  # formulaic passes on whatever evaluating a term raises
        reason = re.sub(
            r"_v(\d+)_", lambda m: list(values)[int(m[1])], str(error).partition("\n")[0]
        )
        raise ModelError(f"The formula {quote(formula)} cannot be used: {reason}") from None

    def restore(match: re.Match[str]) -> str:
        name = list(values)[int(match[1])]
        levels = variables[name].levels
        if match[3] is None:
            return name + match[2]
        return f"{name}{match[2]}[{levels[int(match[3])] if levels else match[3]}]"

    stand_in = re.compile(r"_v(\d+)_(\)?)(?:\[(?:T\.)?(\d+)\])?")
    labels = (name.replace("Intercept", "intercept") for name in matrix.model_spec.column_names)
    names = [stand_in.sub(restore, label) for label in labels]
    if not np.isfinite(x.data).all():
        bad = names[x.indices[~np.isfinite(x.data)].min()]
        raise ModelError(f"The term {quote(bad)} is not finite for some of the data.")
    return x, names

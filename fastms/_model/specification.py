"""What a user asks to fit: a `Model`, or a name that stands for one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import lru_cache

from .._errors import ModelError, listing, quote
from .description import DEFAULT, Description, Mixture, class_count

NAMED = ("M0", "Mt", "Mb", "Mh", "Mtb", "Mth", "Mbh", "Mtbh")
STATELESS, CONDITIONAL = "-stateless", "-conditional"  # suffixes of a name
_TERMS = {"t": "time", "h": "state", "b": "behaviour"}


@dataclass(frozen=True)
class Model:
    """A model, given by a formula for each parameter. See docs/models.md.

    Parameters
    ----------
    p : formula for capture; by default "~ state", or "~ 1" with one state
        Terms: `time`, `trend`, `state`, `behaviour`, the data's columns and occasion covariates.
    psi, alpha : formulas that apply to each move, and to each state, separately
        `alpha` may also be "equilibrium". Without `psi`, movement is constant; in an open
        population with unequal gaps, per unit of time.
    delta : formula for recording the state, used where some states are unknown
    by : the column that names each individual's group; every group gets its own N
    moves : "all", "none", or the allowed (from, to) pairs
    hidden : a number of states that are never recorded
    misread : whether a recorded state may be wrong
    fixed : values by parameter name, such as {"p[t=1]": 0.3, "psi[A->B]": 0}
    occasion_covariates : one value per occasion by name, such as {"effort": [2, 3, 3]}
    stateless : ignore the states in the data
    name : a label for tables
    phi, entry : formulas for survival and for arrival; either opens the model (docs/open.md)
        `entry` may also be "steady": arrivals then replace those who leave.
    away : "markov" or "random" temporary emigration, between periods
    moves_within : whether individuals change state inside a period
    movement : one formula for all moves, in place of `psi`; or "ar1" (docs/structure.md)
    state_covariates : one value per state by name, in order or by label
    dwell : "poisson" or "negative-binomial", the law of a stay in a state
    heterogeneity : "logit-normal" differences between individuals in capture
    survival_only : condition on each first capture, and estimate no N (docs/open.md)
        `phi`, `p` and movement then also take the terms `since` and `first`.
    interactions : sets of lists that depend on one another, such as [("A", "B"), ("B", "C", "D")]
        Each brings its subsets, and `p` is then "~ time" by default (docs/lists.md).
    """

    p: str | None = None
    psi: str | None = None
    alpha: str = "~ 1"
    delta: str = "~ state"
    by: str | None = None
    moves: str | Iterable[Sequence[object]] = "all"
    hidden: int | None = None
    misread: bool = False
    fixed: Mapping[str, float] | None = None
    _: KW_ONLY
    occasion_covariates: Mapping[str, Iterable[object]] | None = None
    stateless: bool = False
    name: str | None = None
    phi: str | None = None
    entry: str | None = None
    away: str | None = None
    moves_within: bool = True
    movement: str | None = None
    state_covariates: Mapping[str, object] | None = None
    dwell: str | None = None
    heterogeneity: str | None = None
    survival_only: bool = False
    interactions: str | Iterable[Iterable[object]] | None = None

    def __post_init__(self) -> None:
        checked = described(self)
        vars(self).update({x.name: getattr(checked, x.name) for x in fields(Model)})

    def __str__(self) -> str:
        return str(described(self))


def described(model: Model) -> Description:
    return Description(**{x.name: getattr(model, x.name) for x in fields(Model)})


def _sum_of(terms: list[str]) -> str:
    return "~ " + (" + ".join(terms) or "1")


def _mixture(name: str, law: Mixture) -> Description:
    """With the chain that has the same likelihood, where there is one."""
    time = ["time"] if law.timed else []
    if law.beta:
        return Description(_sum_of(time), moves="none", stateless=True, name=name, mixture=law)
    if law.normal:
        return Description(
            _sum_of(time), heterogeneity="logit-normal", stateless=True, name=name, mixture=law
        )
    by_class = _sum_of([*time, "state"])
    return Description(by_class, hidden=law.binomials, moves="none", name=name, mixture=law)


def _named_mixture(text: str) -> Description | None:
    if not (match := re.fullmatch(r"m(th|ht|h)\(?(ln|\d{1,4}|be|b-?be)\)?", text)):
        return None
    timed, law = match[1] != "h", match[2]
    family = "Mth" if timed else "Mh"
    if law == "ln":
        return _mixture(f"{family}(ln)", Mixture(1, normal=True, timed=timed))
    if law.isdecimal():
        n_classes = class_count(f"k in {family}(k)", int(law))
        return _mixture(f"{family}({n_classes})", Mixture(n_classes, timed=timed))
    if timed:
        return None
    if law == "be":
        return _mixture("Mh(be)", Mixture(0, beta=True))
    return _mixture("Mh(b-be)", Mixture(1, beta=True))


@lru_cache(maxsize=256)
def named(name: str) -> Description:
    text = name.strip().lower()
    if text.endswith(STATELESS):
        model = named(text.removesuffix(STATELESS))
        if model.mixture:  # it ignores states already
            return model
        return replace(model, stateless=True, name=f"{model}{STATELESS}")
    if text in ("js", "popan"):
        return Description(phi="~ 1", entry="~ time", name=text.upper())
    if text == "cjs":
        return Description(phi="~ state", survival_only=True, name="CJS")
    if mixture := _named_mixture(text):
        return mixture
    for known in NAMED:
        if sorted(text) == sorted(known.lower()) and text.startswith("m"):
            terms = [term for letter, term in _TERMS.items() if letter in known]
            return Description(p=_sum_of(terms), name=known)
    raise ModelError(
        f"There is no model called {quote(name)}. The models are {listing(NAMED)}, Mh(k) and "
        "Mth(k) for k = 2, 3, ..., Mh(ln), Mth(ln), Mh(be), Mh(b-be), JS and CJS."
    )


def parse_model(model: object, conditional: bool = False) -> tuple[Description, bool]:
    """The model, and whether its likelihood is conditional."""
    conditional = bool(conditional)
    if model is None:
        return DEFAULT, conditional
    if isinstance(model, Description):
        return model, conditional
    if isinstance(model, Model):
        return described(model), conditional
    if not isinstance(model, str):
        raise ModelError(f'A model is a name such as "Mh", or a `Model`, not {quote(model)}.')
    return named(model.removesuffix(CONDITIONAL)), conditional or model.endswith(CONDITIONAL)

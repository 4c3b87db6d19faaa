"""The names that stand for models, such as Mth and JS."""

import re
from dataclasses import replace
from functools import lru_cache

from .._errors import ModelError, listing, quote
from .description import DEFAULT, Description, Mixture, Model, class_count, described

NAMED = ("M0", "Mt", "Mb", "Mh", "Mtb", "Mth", "Mbh", "Mtbh")
STATELESS, CONDITIONAL = "-stateless", "-conditional"  # suffixes of a name
_TERMS = {"t": "time", "h": "state", "b": "behaviour"}


def _sum_of(terms: list[str]) -> str:
    return "~ " + (" + ".join(terms) or "1")


def _mixture(name: str, law: Mixture) -> Description:
    """Describe a mixture, with the chain that has the same likelihood, where there is one."""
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


def parse_model(model: object, conditional: bool | None = None) -> tuple[Description, bool | None]:
    """Return the model, and whether its likelihood is conditional; None if that was not said."""
    conditional = None if conditional is None else bool(conditional)
    if model is None:
        return DEFAULT, conditional
    if isinstance(model, Description):
        return model, conditional
    if isinstance(model, Model):
        return described(model), conditional
    if not isinstance(model, str):
        raise ModelError(f'A model is a name such as "Mh", or a `Model`, not {quote(model)}.')
    return named(model.removesuffix(CONDITIONAL)), model.endswith(CONDITIONAL) or conditional

"""The flags that shape a model."""

import re
from dataclasses import fields
from typing import Any

import click

from .._analyses.catalogue import with_changes
from .._errors import ModelError
from .._model.description import CHOICES, STEADY, Description, Model, as_grouping
from .._model.parameters.declarations import WITH_FORMULAS
from .._model.sets import combinations
from .._model.specification import CONDITIONAL, parse_model
from .common_flags import Flags, assignments, flag, numbers, options

by_option = click.option(
    "--by",
    metavar="COLUMN",
    multiple=True,
    callback=lambda _, __, names: as_grouping(names),
    help="Estimate N for each group; repeatable.",
)
_ALTERNATIVES = {  # `compare` crosses these, where they are repeated
    **{x.name: ("FORMULA", f"For {x.meaning}.") for x in WITH_FORMULAS},
    "p": ("FORMULA", 'For capture, such as "~ state + trend".'),
    "movement": ("FORMULA", 'For all moves, such as "~ distance"; or ar1.'),
    "dwell": ("LAW", "Of a stay: poisson or negative-binomial."),
    "heterogeneity": ("LAW", "Of capture, between individuals: logit-normal, beta or two-class."),
    "interactions": ("SETS", 'Lists that depend on one another: "A:B,B:C:D".'),
    "moves": ("MOVES", 'all, none, or pairs such as "A->B,B->A".'),
    "away": ("KIND", "Temporary emigration: markov or random."),
}
one_of_each = options(*(flag(f"--{name}", *x) for name, x in _ALTERNATIVES.items()))
alternatives = options(
    *(flag(f"--{k}", x, f"{text} Repeatable.", True) for k, (x, text) in _ALTERNATIVES.items())
)
flags = options(
    click.option("--transients", is_flag=True, help="Some arrivals stay for one period only."),
    click.option("--steady-transients", is_flag=True, help="Equally many do in each period."),
    by_option,
    click.option(
        "--moves-within/--no-moves-within", default=None, help="Whether states change in a period."
    ),
    click.option("--survival-only", is_flag=True, help="Survival and movement alone, with no N."),
    click.option("--hidden", type=int, metavar="K", help="Fit K states that are never recorded."),
    click.option("--misread", is_flag=True, help="Allow for wrongly recorded states."),
    flag("--fixed", "NAME=X", 'Such as "p[t=1]=0.3"; repeatable.', True),
    flag("--occasion-covariate", "NAME=LIST", "Such as effort=2,3,3; repeatable.", True),
    flag(
        "--state-covariate",
        "NAME=LIST",
        "Such as x=0,1,3 or x=A:0,B:1; split the rows of distance by /. Repeatable.",
        True,
    ),
)


def _by_state(text: str) -> Any:
    if "/" in text:
        return numbers("--state-covariate", text)
    cells = [cell.strip().rpartition(":") for cell in text.split(",")]
    by_label = all(colon for _, colon, _ in cells)
    return (
        assignments("--state-covariate", (f"{k}={x}" for k, _, x in cells))
        if by_label
        else [x for _, _, x in cells]
    )


def model_changes(flags: Flags) -> dict[str, Any]:
    """Take the flags that shape a model out of `flags`."""
    changes = {x.name: flags.pop(x.name, None) for x in fields(Model)}
    if flags.pop("steady_transients"):
        changes["transients"] = STEADY
    changes["fixed"] = assignments("--fixed", changes["fixed"])
    by_state = assignments("--state-covariate", flags.pop("state_covariate"))
    changes["state_covariates"] = {name: _by_state(text) for name, text in by_state.items()}
    covariates = assignments("--occasion-covariate", flags.pop("occasion_covariate"))
    changes["occasion_covariates"] = {
        k: [x.strip() or "nan" for x in v.replace("NA", "").split(",")]
        for k, v in covariates.items()
    }
    return {
        k: x
        for k, x in changes.items()
        if (x not in (None, {}) and x is not False) or (k, x) == ("moves_within", False)
    }


def each_combination(changes: dict[str, Any]) -> list[dict[str, Any]]:
    """Cross the flags that may be repeated. Among the laws, none stands for a model without."""
    return [
        {k: x for k, x in chosen.items() if not (k in CHOICES and x == "none")}
        for chosen in combinations({k: x for k, x in changes.items() if x != ()})
    ]


def changed_model(
    name: str | Description | None, changes: dict[str, Any]
) -> str | Description | None:
    """A name, or a formula for p, with the other flags applied."""
    if isinstance(name, str) and name.lstrip().startswith("~"):
        return with_changes(Description(p=name), changes, is_named=False)
    if not changes:
        return name
    model, conditional = parse_model(name)
    if conditional:
        raise ModelError(f"With these flags, give --conditional in place of {CONDITIONAL}.")
    return with_changes(model, changes, is_named=bool(name))


def split_models(models: str) -> list[str]:
    """Split at commas outside brackets."""
    return [name.strip() for name in re.split(r",(?![^(]*\))", models)]

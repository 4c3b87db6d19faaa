"""The words for a model of survival alone, and for the directional tests."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

from ..._inference.goodness.directional import DirectionalTest
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate
from ..blocks import Block, Grid, number, p_value, span
from .wording import survival_unit

FINDS = {"3.SR": "transients", "2.CT": "a trap response", "3G.SR": "transients, by state"}
FINDS |= {"overall": "overdispersion", "WBWA": "memory of states"}
MOST_SPELLED_OUT = 4


def with_limits(x: Estimate) -> str:
    limits = span(x, partial(number, decimals=3))
    return number(x.estimate, 3) + (f" ({limits})" if limits else "")


def _whose(label: str, fit: Solution) -> str:
    return f"state {label}" if label in fit.states else label


def sentence(fit: Solution, basis: str) -> str:
    """Return the verdict. `basis` begins it."""
    start, mean = f"{basis}, survival per {survival_unit(fit)}", fit.mean_survival
    undetermined = set(fit.analysis.design.names_of(fit.diagnosis.on_ridge))
    listed = fit.estimates_of("phi")
    known = {_whose(k[4:-1], fit): x for k, x in listed.items() if k not in undetermined}
    if math.isnan(mean.estimate) and not known:
        return f"{start} cannot be estimated."
    if len(listed) == 1:
        text = f"{start} is {with_limits(mean)}."
    elif 0 < len(known) <= MOST_SPELLED_OUT:
        text = f"{start} is {'; '.join(f'{with_limits(x)} for {k}' for k, x in known.items())}."
    else:
        text = f"{start} averages {with_limits(mean)}."
    if len(known) > MOST_SPELLED_OUT:
        low, high = (pick(known, key=lambda k: known[k].estimate) for pick in (min, max))
        text += (
            f" It ranges from {number(known[low].estimate, 3)} for {low} to "
            f"{number(known[high].estimate, 3)} for {high}."
        )
    return f"{text} The intervals are {100 * fit.level:g}%. Leaving for good counts as dying."


def test_blocks(tests: Mapping[str, DirectionalTest]) -> Iterator[Block]:
    rows = [
        [
            name,
            number(x.statistic),
            str(x.df),
            p_value(x.p_value),
            number(x.c_hat),
            FINDS.get(name, ""),
        ]
        for name, x in tests.items()
        if x.df or name == "overall"
    ]
    yield Grid(["test", "X2", "df", "p", "X2/df", "looks for"], rows, (0, 5))

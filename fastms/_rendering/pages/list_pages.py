"""What a search among models of lists found, in words and tables."""

from collections.abc import Iterator

from ..._analyses.lists.interaction_search import Found, Row
from ..._errors import plural
from ..._model.interactions import as_text
from ..blocks import Block, Grid, Paragraph, number, whole
from ..words import verdict
from . import fit_pages

MOST_RIVALS = 12
ALL_AT_ONCE = (
    "No model can see dependence among all the lists at once, so the interval does not allow for "
    "it. If some individuals tend to be on none, N is too low."
)
IGNORES_THE_SEARCH = (
    "This interval takes the best model to be true, and is too narrow. `fastms estimate` gives one "
    "that allows for the search."
)


def scope(found: Found) -> str:
    """Return which models were fitted."""
    terms = {1: "no interactions", 2: "interactions between pairs"}.get(
        found.order, f"interactions of up to {found.order} lists"
    )
    models = plural(found.n_models, "model")
    fitted = "The search fitted all" if found.exhaustive else "A search by steps fitted"
    return f"{fitted} {models} with {terms}; {found.n_valid:,} have an estimate."


def rival_blocks(found: Found, most: int) -> Iterator[Block]:
    leaders, criterion = found.leaders(most), found.criterion
    least = getattr(leaders[0], criterion)
    rows = [
        [
            as_text(x.interactions),
            number(getattr(x, criterion) - least, 1),
            whole(x.N),
            *_test_cells(x),
        ]
        for x in leaders
    ]
    yield Grid(["interactions", f"{criterion.upper()} behind", "N", "deviance", "df"], rows)
    other = "aic" if criterion == "bic" else "bic"
    if (by_other := found.leaders(1, other)[0]) != leaders[0]:
        name, size = as_text(by_other.interactions), whole(by_other.N)
        yield Paragraph(f"By {other.upper()} the best is {name}, with N = {size}.")


def _test_cells(row: Row) -> list[str]:
    return [number(row.deviance, 1), str(row.df)]


def search_blocks(found: Found) -> Iterator[Block]:
    yield verdict.of_fit(found.best)
    yield from verdict.flag_blocks(found.best)
    yield Paragraph(f"Note: {IGNORES_THE_SEARCH}", "note")
    yield Paragraph(scope(found))
    yield from rival_blocks(found, MOST_RIVALS)
    yield fit_pages.what_was_read(found.data)

"""Many data sets' fits, a line each."""

from collections import Counter
from collections.abc import Iterator

from ..._analyses.each import Each, Fitted
from ..._data.describing import notes_on
from ..._errors import listing, plural
from ..blocks import Block, Grid, Paragraph, parameter_cells, whole, whole_cells
from ..words import wording
from ..words.verdict import objection_blocks
from . import answer_pages

MOST_ROWS = 40
MOST_NOTES = 8


def notes(each: Each) -> list[str]:
    """Return the notes on reading, each once. One that not all share says whom it is
    about."""
    having: dict[str, list[str]] = {}
    for label, x in each.fitted.items():
        for note in notes_on(x.data):
            having.setdefault(note, []).append(label)
    listed = [
        note if len(labels) == len(each.fitted) else f"{listing(labels, 4)}: {note}"
        for note, labels in having.items()
    ]
    if len(listed) > MOST_NOTES:
        listed[MOST_NOTES:] = [f"{len(listed) - MOST_NOTES:,} more notes are with the fits."]
    return listed


def _grid(each: Each, most: int | None) -> Grid:
    shown, name = list(each.fitted.items())[:most], ", ".join(each.data_sets.names)
    survival_only, rows = each.recipe.model.survival_only, []
    for label, x in shown:
        if survival_only:
            cells = parameter_cells(x.solution.mean_survival)
        else:
            cells = whole_cells(x.rows.estimates["N"])
        rows.append([label, whole(x.data.n_caught), *cells, " ".join(x.flags)])
    quantity = "mean phi" if survival_only else "N"
    return Grid([name, "caught", quantity, "se", "lower", "upper", "flags"], rows, (0, 6))


def _warnings(x: Fitted) -> dict[str, str]:
    return answer_pages.warnings(x.answer) if x.answer else wording.fit_warnings(x.solution)


def blocks(each: Each, most: int | None = MOST_ROWS) -> Iterator[Block]:
    fitted, n_usable = each.fitted, sum(x.usable for x in each.fitted.values())
    model = str(each.recipe.model)
    name = "The default model" if model == "default" else f"Model {model}"
    name, assumed = (
        ("`estimate`", "") if each.recipe.estimates else (name, ", and take that model to be true")
    )
    yield Paragraph(
        f"{name} gives an estimate for {n_usable:,} of "
        f"{plural(len(each.data_sets.by_label), 'data set')}. The intervals are "
        f"{100 * each.recipe.settings.level:g}%{assumed}.",
        "result",
    )
    yield from objection_blocks(each.objection)
    flags = Counter(flag for x in fitted.values() for flag in _warnings(x))
    for flag, number in sorted(flags.items()):
        label, example = next(item for item in fitted.items() if flag in _warnings(item[1]))
        text = _warnings(example)[flag]
        yield Paragraph(f"WARNING ({flag}), on {plural(number, 'fit')}. {label}: {text}", "warning")
    yield _grid(each, most)
    for label, why in list(each.failures.items())[:most]:
        yield Paragraph(f"{label} failed. {why}", "warning")
    if most is not None and max(len(fitted), len(each.failures)) > most:
        yield Paragraph("The rest are in `to_frame()` and `failures`.", "note")

"""What `estimate` found, as one page."""

from collections.abc import Iterator
from functools import partial

from .._errors import import_extra, plural
from .._inference.answer import Answer
from .._inference.standard_errors import normal_quantile
from .._version import __version__
from . import answer_pages, answer_plots, methods, report
from .blocks import Block, Grid, Paragraph, Plots, number, p_equals


def _estimates(answer: Answer) -> Iterator[Block]:
    yield Plots(
        {
            "Each candidate's profile, and the envelope": partial(answer_plots.profiles, answer),
            "The number present in each period": partial(answer_plots.present, answer),
        }
    )
    yield from answer_pages.number_blocks(answer, None)
    yield from answer_pages.candidate_blocks(answer, None)
    if answer.failures:
        yield Grid(["left out", "because"], list(answer.failures.items()), (0, 1))


def _methods(answer: Answer, command: str | None) -> Iterator[Block]:
    kinds = {
        False: "closed models (Otis et al. 1978)",
        True: "open models (Schwarz and Arnason 1996)",
    }
    sources = [
        kinds[x] for x in sorted({voice.fit.analysis.model.is_open for voice in answer.voices})
    ]
    sentences = [
        methods.of_data(answer.best),
        f"We estimated the number present at one time in fastms {__version__} (Worthington et al. "
        f"2017), from {plural(len(answer.voices), 'candidate')}, by the full likelihood of "
        f"{' and '.join(sources)}.",
        answer_pages.considered(answer),
        "The estimate is that of the candidate with the lowest AIC. The interval spans every "
        "number at which some candidate's profile AIC is within "
        f"{number(normal_quantile(answer.level) ** 2)} of that.",
        methods.of_model(answer.best).replace("In model", "In the best candidate,", 1),
        answer_pages.headline(answer),
    ]
    if gof := answer.gof:
        sentences.append(
            f"Pearson's test of that candidate gave X² = {number(gof.statistic, 1)} on {gof.df:,} "
            f"df ({p_equals(gof.p_value)})."
        )
    yield Paragraph(text := " ".join(sentences), "quotation")
    yield Paragraph(
        "Every candidate assumes that marks were neither lost nor misread, and that individuals "
        "behaved independently. None can count individuals that are almost never caught."
    )
    yield from methods.references(text)
    if command:
        yield Paragraph(f"This command makes the page again, with fastms {__version__}:")
        yield Paragraph(command, "command")


def page(answer: Answer, name: str | None = None, command: str | None = None) -> report.Page:
    import_extra("matplotlib", "plot")
    sections = {
        "Verdict": list(answer_pages.verdict_blocks(answer)),
        "Estimates": list(_estimates(answer)),
        "What was read": list(report.what_was_read(answer.best)),
        "Methods": list(_methods(answer, command)),
    }
    return report.Page(f"Population size: {name}" if name else "Population size", sections)

"""What `estimate` found, as one page."""

from collections.abc import Iterator
from functools import partial

from ..._analyses.estimate.answer import Answer
from ..._analyses.estimate.bounds import RESPONSE, SIGMA, STATE
from ..._errors import plural
from ..._inference.standard_errors import normal_quantile
from ..._version import __version__
from ..blocks import Block, Grid, Paragraph, Plots, number, p_equals
from ..plots import answer_plots
from ..plots.model_plots import estimates_by
from ..words import methods
from . import answer_pages, report

_CANDIDATES_ASSUME = (
    "Every candidate assumes that marks were neither lost nor misread, and that individuals "
    "behaved independently. None can count individuals that are almost never caught."
)


def _estimates(answer: Answer) -> Iterator[Block]:
    first = report.N_AGAINST_BIC if answer.lists else "Each candidate's profile, and the envelope"
    yield Plots(
        {
            first: partial(answer_plots.candidates, answer),
            "The number present in each period": partial(answer_plots.present, answer),
            **{
                f"The number by {name}": partial(estimates_by, name, sizes, answer.level)
                for name, sizes in {**answer.margins, "Group": answer.numbers.groups}.items()
            },
        }
    )
    yield from answer_pages.number_blocks(answer)
    yield from answer_pages.candidate_blocks(answer, None)
    if answer.failures:
        yield Grid(["left out", "because"], list(answer.failures.items()), (0, 1))


def _method(answer: Answer) -> Iterator[str]:
    if answer.lists:
        yield (
            f"We estimated the population's size in fastms {__version__}, from hierarchical "
            "log-linear models of the lists, leaving out those without an estimate (Chan "
            "et al. 2019)."
        )
    else:
        kinds = {
            False: "closed models (Otis et al. 1978)",
            True: "open models (Schwarz and Arnason 1996)",
        }
        sources = [kinds[x] for x in sorted({x.model.is_open for x in answer.results})]
        yield (
            f"We estimated the number present at one time in fastms {__version__} (Worthington et "
            f"al. 2017), from {plural(len(answer.results), 'candidate')} among "
            f"{' and '.join(sources)}."
        )
    yield answer_pages.considered(answer)
    yield (
        "We assumed that the standard deviation of logit p is not much above "
        f"{SIGMA.start}, that a "
        f"trap response is not much beyond {RESPONSE.start:g} on that scale, and that no state is "
        f"much further than {STATE.start} from the mean: the likelihood was penalised "
        "past those values."
    )
    criterion = "AIC" if answer.c_hat == 1 else f"QAIC (ĉ = {number(answer.c_hat)})"
    yield (
        "The estimate is that of the candidate with the lowest "
        f"{'BIC' if answer.lists else criterion}. "
        f"The interval spans every number at which some candidate's profile {criterion} is within "
        f"{number(normal_quantile(answer.level) ** 2)} of the lowest."
    )
    yield methods.of_model(answer.best, "In the best candidate,")


def _methods(answer: Answer) -> Iterator[Block]:
    sentences = [methods.of_data(answer.best), *_method(answer), answer_pages.headline(answer)]
    if gof := answer.gof:
        pooled = ", with small cells pooled," if gof.grid.pooled.any() else ""
        sentences.append(
            f"{methods.test_name(gof)} of that candidate{pooled} gave {gof.symbol} = "
            f"{number(gof.statistic, 1)} on {gof.df:,} df ({p_equals(gof.p_value)})."
        )
    yield Paragraph(text := " ".join(sentences), "quotation")
    yield Paragraph(methods.LISTS_ASSUME if answer.lists else _CANDIDATES_ASSUME)
    yield from methods.references(text)


def page(answer: Answer, name: str | None = None, command: str | None = None) -> report.Page:
    sections = {
        "Verdict": answer_pages.verdict_blocks(answer),
        "Estimates": _estimates(answer),
        "What was read": report.what_was_read(answer.best),
        "Methods": _methods(answer),
    }
    return report.assembled("Population size", sections, name, command)

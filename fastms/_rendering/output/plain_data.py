"""Results as plain data: for strict JSON, with None in place of inf and nan; and as table rows."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..._analyses.averaging import Average
from ..._analyses.bias_and_coverage import Summaries
from ..._analyses.check import Findings
from ..._analyses.classical import ClassicalEstimates
from ..._analyses.closure import ClosureTest
from ..._analyses.each import Each
from ..._analyses.estimate.answer import Answer
from ..._analyses.lists.interaction_search import Found, Row
from ..._analyses.ranking import Compared
from ..._data.data import Data
from ..._data.describing import notes_on
from ..._files import Json
from ..._frozen import Floats
from ..._inference.goodness.directional import DirectionalTest
from ..._inference.goodness.pearson import PearsonTest
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate, finite
from ..._model.sets import formulas_of
from ..pages import answer_pages
from ..words import advice, wording

FORMAT = 1  # keys are only ever added
MOST_COVARIED = 1000  # coefficients
MOST_SEARCHED = 100  # models


def _listed(array: Floats) -> object:
    cells = array.astype(object)
    cells[~np.isfinite(array)] = None
    return cells.tolist()


def _present(estimates: Sequence[Estimate], data: Data) -> Json:
    if not estimates:
        return {}
    return {"present": [estimate.to_dict() for estimate in estimates], **_gaps(data)}


def _totals(margins: Mapping[str, Mapping[str, Estimate]]) -> Json:
    return {k: {label: x.to_dict() for label, x in own.items()} for k, own in margins.items()}


def _gaps(data: Data) -> Json:
    return {
        "periods": data.periods and list(data.periods),
        "period_labels": list(data.period_labels),
        "intervals": list(data.intervals),
    }


def _reading(data: Data) -> Json:
    return {k: list(x) if isinstance(x, tuple) else x for k, x in data.reading.items()}


def _covariance(fit: Solution) -> object:
    """Return the covariance in the order of the coefficients. None if it would be most of a very
    large file."""
    return _listed(fit.covariance) if fit.analysis.design.size <= MOST_COVARIED else None


def _interactions(fit: Solution) -> list[list[str]] | None:
    model = fit.analysis.model
    return None if model.interactions is None else list(map(list, model.sets_of_lists))


def of_fit(fit: Solution) -> Json:
    data, read = fit.analysis.data, fit.analysis.read
    arrays = {
        **fit.arrays,
        "equilibrium": fit.equilibrium.values,
        "equilibrium_se": fit.equilibrium.se,
        "abundance": fit.abundance.values,
        "abundance_se": fit.abundance.se,
        "realised_abundance": fit.realised_abundance,
    }
    return {
        "format": FORMAT,
        "kind": "fit",
        "model": fit.model,
        "conditional": fit.conditional,
        "survival_only": fit.survival_only,
        "interactions": _interactions(fit),
        "n_caught": data.n_caught,
        "n_captures": data.n_captures,
        "n_occasions": data.n_occasions,
        "occasion_labels": list(data.occasion_labels),
        "states": list(fit.states),
        "N": fit.N.to_dict(),
        "level": fit.level,
        "usable": fit.usable,
        "groups": {
            label: {"n_caught": x.n_caught, "N": x.N.to_dict(), **_present(x.present, data)}
            for label, x in fit.groups.items()
        },
        "totals": _totals(fit.margins),
        **_present(fit.present, data),
        **(_gaps(data) if fit.survival_only else {}),
        **({"growth": [x.to_dict() for x in fit.growth]} if fit.growth else {}),
        "loglik": finite(fit.loglik),
        "n_params": fit.n_params,
        "aic": finite(fit.aic),
        "aicc": finite(fit.aicc),
        "flags": sorted(fit.flags),
        "c_hat": fit.c_hat,
        "qaic": finite(fit.qaic),
        "warnings": wording.fit_warnings(fit),
        "notes": [*notes_on(read), *wording.fit_notes(fit)],
        "reading": _reading(read),
        "parameters": {name: x.to_dict() for name, x in fit.parameters.items()},
        "coefficients": {name: x.to_dict() for name, x in fit.coefficients.items()},
        "covariance": _covariance(fit),
        **{name: _listed(array) for name, array in arrays.items()},
    }


def of_each(each: Each) -> Json:
    kind = "answers" if each.recipe.estimates else "fits"
    return {
        "format": FORMAT,
        "kind": kind,
        "each": each.data_sets.names,
        "usable": each.usable,
        kind: {
            label: of_answer(x.answer) if x.answer else of_fit(x.solution)
            for label, x in each.fitted.items()
        },
        "failures": dict(each.failures),
    }


def of_goodness(gof: PearsonTest) -> Json:
    return {
        "statistic": finite(gof.statistic),
        "deviance": finite(gof.deviance),
        "p_value": finite(gof.p_value),
        "c_hat": finite(gof.c_hat),
        "bootstrap_p_value": finite(gof.bootstrap_p_value),
        "df": gof.df,
        "reliable": gof.reliable,
        "n_failed": gof.n_failed,
    }


def of_closure(test: ClosureTest) -> Json:
    return {
        "statistic": test.statistic,
        "p_value": test.p_value,
        "model": test.model,
        "N": finite(test.open.N.estimate),
        "phi": float(test.open.arrays["phi"].mean()),
    }


def _directional(tests: Mapping[str, DirectionalTest]) -> Json:
    return {name: vars(x) | {"p_value": finite(x.p_value)} for name, x in tests.items()}


def of_survival_tests(tests: Mapping[str, DirectionalTest]) -> Json:
    return {"format": FORMAT, "kind": "survival_tests", "tests": _directional(tests)}


def of_check(found: Findings, source: str = advice.ANY_FILE) -> Json:
    fits = sorted([found.fit, *found.rivals], key=lambda fit: fit.criterion)
    models = [
        {
            "model": fit.model,
            "delta_aic": finite(fit.criterion - fits[0].criterion),
            "N": finite(fit.N.estimate),
        }
        for fit in fits
    ]
    return {
        "usable": found.usable,
        "warnings": advice.check_warnings(found, source),
        "estimate": found.answer and found.answer.N.to_dict(),
        "not_asked": dict(found.not_asked),
        "closure": found.closure and of_closure(found.closure),
        "gof": found.gof and of_goodness(found.gof),
        "survival_tests": found.directional and _directional(found.directional),
        "comparison": {"models": models, "not_tried": found.skipped} if found.rivals else None,
    }


def _of_row(row: Row) -> Json:
    numbers = {k: finite(x) if isinstance(x, float) else x for k, x in row._asdict().items()}
    return numbers | {"interactions": list(map(list, row.interactions))}


def _of_found(found: Found) -> Json:
    return {
        "order": found.order,
        "criterion": found.criterion,
        "exhaustive": found.exhaustive,
        "n_models": found.n_models,
        "n_valid": found.n_valid,
        "models": list(map(_of_row, found.leaders(MOST_SEARCHED))),
    }


def of_search(found: Found) -> Json:
    return {"format": FORMAT, "kind": "search", **_of_found(found), "best": of_fit(found.best)}


def of_answer(answer: Answer) -> Json:
    data = answer.data
    return {
        "format": FORMAT,
        "kind": "estimate",
        "N": answer.N.to_dict(),
        "level": answer.level,
        "usable": answer.usable,
        "groups": {label: {"N": x.to_dict()} for label, x in answer.numbers.groups.items()},
        "totals": _totals(answer.margins),
        "present": [],
        **_present(answer.present, data),
        "verdict": answer_pages.headline(answer),
        "warnings": answer_pages.warnings(answer),
        "considered": answer_pages.considered(answer),
        "best": answer.best.model,
        "c_hat": answer.c_hat,
        "candidates": [
            {
                "model": str(x.model),
                "fit_with": None
                if answer.lists and answer.numbers.groups
                else advice.model_flags(answer.best, x.model),
                "n_params": x.n_params,
                "aic": finite(x.aic),
                "delta_aic": finite(x.delta_aic),
                "N": x.N.to_dict(),
            }
            for x in answer.results
        ],
        "search": answer.lists and _of_found(answer.lists.whole),
        "not_tried": [],
        "failures": dict(answer.failures),
        "gof": answer.gof and of_goodness(answer.gof),
        "n_caught": data.n_caught,
        "n_captures": data.n_captures,
        "n_occasions": data.n_occasions,
        "states": list(data.states),
        "notes": list(notes_on(data)),
        "reading": _reading(data),
    }


def _formulas(fit: Solution) -> Json:
    return dict(formulas_of(fit.analysis.model, len(fit.analysis.data.states) > 1))


def _averages(averages: Average, data: Data) -> Json:
    groups = {
        label: {"n_caught": x.n_caught, "N": x.N.to_dict(), **_present(x.present, data)}
        for label, x in averages.groups.items()
    }
    parameters = {
        name: [
            {"terms": {k: str(values[i]) for k, values in found.terms.items()}, **x.to_dict()}
            for i, x in enumerate(found.estimates)
        ]
        for name, found in averages.parameters.items()
    }
    return {
        "groups": groups,
        "present": [x.to_dict() for x in averages.present],
        "growth": [x.to_dict() for x in averages.growth],
        "parameters": parameters,
    }


def of_comparison(compared: Compared) -> Json:
    first, titles = compared.rankings[0], wording.ranking_titles(compared)
    return {
        "format": FORMAT,
        "kind": "comparison",
        "best": first.fits[0].model,
        "criterion": first.criterion,
        "average": first.average.to_dict(),
        **_averages(first.averages, compared.read),
        "term_weights": first.term_weights,
        "blocks": [
            {
                "title": title,
                "average": ranking.average.to_dict(),
                "warnings": list(wording.ranking_warnings(ranking)),
            }
            for title, ranking in zip(titles, compared.rankings, strict=True)
        ],
        "c_hat": first.fits[0].c_hat,
        "usable": compared.usable,
        "models": [
            {
                **of_fit(row.fit),
                "block": block,
                "formulas": _formulas(row.fit),
                "delta_aic": finite(row.delta_aic),
                "weight": row.weight,
                "gof": row.gof and of_goodness(row.gof),
            }
            for block, ranking in enumerate(compared.rankings)
            for row in ranking.rows
        ],
        "failures": dict(compared.failures),
    }


def comparison_rows(compared: Compared) -> list[Json]:
    fitted: list[Json] = [
        {
            "model": row.fit.model,
            **_formulas(row.fit),
            "block": title,
            "n_params": row.fit.n_params,
            "aic": row.fit.aic,
            "aicc": row.fit.aicc,
            "qaic": row.fit.qaic,
            "delta_aic": row.delta_aic,
            "weight": row.weight,
            "N": row.fit.N.estimate,
            "se": row.fit.N.se,
            "lower": row.fit.N.lower,
            "upper": row.fit.N.upper,
            "statistic": row.gof.statistic if row.gof else math.nan,
            "df": row.gof.df if row.gof else math.nan,
            "p_value": row.gof.p_value if row.gof else math.nan,
            "flags": " ".join(sorted(row.fit.flags)),
        }
        for title, ranking in zip(wording.ranking_titles(compared), compared.rankings, strict=True)
        for row in ranking.rows
    ]
    return fitted + [{"model": name, "error": why} for name, why in compared.failures.items()]


def of_classical(found: ClassicalEstimates) -> Json:
    return {
        "format": FORMAT,
        "kind": "classical",
        "n_caught": found.counts.n_caught,
        "level": found.level,
        "estimates": {method: x.to_dict() for method, x in found.by_method.items()},
    }


def study_rows(study: Summaries) -> list[Json]:
    rows = []
    for summary in study:
        columns = dict(vars(summary))
        setting = columns.pop("setting")
        rows.append({**setting, **columns})
    return rows


def of_study(study: Summaries) -> Json:
    rows = [
        {name: finite(x) if isinstance(x, float) else x for name, x in row.items()}
        for row in study_rows(study)
    ]
    return {"format": FORMAT, "kind": "study", "rows": rows, "errors": dict(study.errors)}

"""The paper's simulation section: four scenarios, nine models and 1,000 data sets each.

Rewrites the tables and the four figures of docs/validation.md.
"""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fastms
from fastms._simulation.scenario import PAPER

from .docs_table import DOCS, markdown, replace_section

SCENARIOS = tuple(PAPER)
REPLICATES = 1000
MODELS = [
    "M0-stateless",
    "Mt-stateless",
    "Mb-stateless",
    "Mh(2)",
    "Mh(3)",
    "Mh(be)",
    "Mh(b-be)",
    "Mh",
    "Mh-conditional",
]


def _quartile_range(estimates: Any) -> float:
    lower, upper = np.quantile(estimates[~np.isnan(estimates)], [0.25, 0.75], method="inverted_cdf")
    return float(upper - lower)


def size_table(studies: dict[str, fastms.Study]) -> str:
    def cell(study: fastms.Study, model: str) -> str:
        row = study.summary(model)
        lost = f"; {row.n_unbounded} ∞" * bool(row.n_unbounded) + f"; {row.n_failed} failed" * bool(
            row.n_failed
        )
        return f"{row.median:.1f} ({_quartile_range(study.estimates(model)):.1f}){lost}"

    return markdown(
        ["model", *studies], [[m, *(cell(x, m) for x in studies.values())] for m in MODELS]
    )


def _parameters(study: fastms.Study) -> list[Any]:
    """The true model's p, α and moves."""
    stays = [f"psi[{r}->{r}]" for r in "123"]
    return [row for row in study if row.model == "Mh" and row.quantity not in ("N", *stays)]


def true_model_table(studies: dict[str, fastms.Study]) -> str:
    def cells(study: fastms.Study) -> list[str]:
        size, others = study.summary("Mh"), _parameters(study)
        gaps = np.abs(study.estimates("Mh-conditional") - study.estimates("Mh"))
        return [
            f"{size.bias:.2f} ({size.bias_mcse:.2f})",
            f"{max(abs(x.bias) for x in others):.3f}",
            f"{min(x.sd for x in others):.3f} to {max(x.sd for x in others):.3f}",
            f"{np.nanmedian(gaps):.2f}",
        ]

    header = [
        "scenario",
        "mean bias of N (its error)",
        "largest bias of p, ψ, α",
        "their sd",
        "median gap to the conditional N",
    ]
    return markdown(header, [[name, *cells(study)] for name, study in studies.items()])


def figures(states: str, studies: dict[str, fastms.Study]) -> None:
    true = Figure(figsize=(10, 6), layout="constrained")
    rivals = Figure(figsize=(10, 4), layout="constrained")
    panels = zip(
        ("low", "high"),
        true.subplots(2, 2, width_ratios=(1, 6)),
        rivals.subplots(1, 2),
        strict=True,
    )
    for mobility, (size_ax, bias_ax), rivals_ax in panels:
        study, title = (
            studies[f"{states}-{mobility}"],
            f"{states.capitalize()} states, {mobility} mobility",
        )
        style: dict[str, Any] = {
            "medianprops": {"color": "#D55E00"},
            "flierprops": {"markersize": 2},
        }
        sizes = study.estimates("Mh")
        size_ax.boxplot(sizes[np.isfinite(sizes)], tick_labels=["N"], widths=0.5, **style)
        size_ax.axhline(100, color="grey", linestyle=":")
        size_ax.set(ylim=(75, 140), ylabel="Estimate")
        rows = _parameters(study)
        errors = [study.estimates("Mh", x.quantity) - x.truth for x in rows]
        bias_ax.boxplot(
            [x[~np.isnan(x)] for x in errors], tick_labels=[x.quantity for x in rows], **style
        )
        bias_ax.axhline(0, color="grey", linestyle=":")
        bias_ax.set(ylim=(-1, 1), ylabel="Estimate − truth", title=title)
        bias_ax.tick_params(axis="x", labelsize=8)
        study.plot("N", rivals_ax).set(title=title, xlim=(80, 160))
    true.savefig(DOCS / f"simulation-{states}-true.png", dpi=90)
    rivals.savefig(DOCS / f"simulation-{states}-rivals.png", dpi=90)


def main() -> None:
    fastms.study("two-low", MODELS, 1)  # compile before the clock starts
    began = time.perf_counter()
    with ProcessPoolExecutor() as pool:
        studies = {
            name: fastms.study(name, MODELS, REPLICATES, 1, pool, interval="wald")
            for name in SCENARIOS
        }
    seconds = time.perf_counter() - began
    n_fits = len(MODELS) * len(SCENARIOS) * REPLICATES
    timing = f"The {n_fits:,} fits take {seconds:.0f} s on {os.cpu_count()} cores."
    for name, content in (
        ("sizes", f"{size_table(studies)}\n\n{timing}"),
        ("true", true_model_table(studies)),
    ):
        print(content, end="\n\n")
        replace_section("validation.md", name, content)
    for states in ("two", "three"):
        figures(states, studies)


if __name__ == "__main__":
    main()

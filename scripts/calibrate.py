"""Check the intervals, the starts and the goodness-of-fit test by simulation.

Rewrites the tables of docs/intervals.md.
"""

import argparse
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, logit

import fastms
from fastms import Model
from fastms._simulation.scenario import PAPER

from .docs_table import markdown, replace_section

METHODS = {
    "profile (default)": ("Mh", "profile"),
    "lognormal": ("Mh", "lognormal"),
    "wald": ("Mh", "wald"),
    "bootstrap": ("Mh", "bootstrap"),
    "conditional, lognormal (default)": ("Mh-conditional", "lognormal"),
    "conditional, wald": ("Mh-conditional", "wald"),
}
TWO = PAPER["two-low"] | {"N": 2000}
EXTENSIONS = {
    "unknown states": TWO | {"delta": [0.9, 0.7]},
    "misread states": TWO | {"misread": [[0.9, 0.1], [0.05, 0.95]]},
    "time-varying ψ": TWO | {"psi": [[[1 - x, x], [0.2, 0.8]] for x in (0.1, 0.5, 0.3, 0.2, 0.4)]},
}

OPEN = {
    "JS, two states": TWO | {"N": 1000, "phi": 0.8, "entry": [0.35, 0.15, 0.1, 0.15, 0.15, 0.1]},
    "robust design, Markov emigration": {
        "N": 1000,
        "occasions": 18,
        "periods": [3] * 6,
        "p": 0.35,
        "phi": 0.8,
        "entry": [0.35, 0.15, 0.1, 0.15, 0.15, 0.1],
        "leave": 0.2,
        "stay_away": 0.4,
    },
}

EIGHT = {"N": 150, "p": np.linspace(0.15, 0.4, 8), "alpha": [1 / 8] * 8}
EIGHT["psi"] = np.where(np.eye(8), 0.7, 0.3 / 7)
NEAR = np.exp(-0.5 - np.abs(np.subtract.outer(range(5), range(5))) + 0.5 * np.eye(5))
STAYS = {"N": 300, "p": [0.3, 0.5], "alpha": [0.4, 0.6], "mean_dwell": [2, 4]}
MASSES = np.linspace(-3.8, 3.8, 20)
TIMES = np.array([0.2, 0.4, 0.15, 0.3, 0.25, 0.3])
STRUCTURED: dict[str, tuple[dict[str, Any], Any]] = {
    "8 states, N = 150, free `psi`": (EIGHT, "Mh"),
    'the same, `movement="~ 1"`': (EIGHT, Model(movement="~ 1")),
    'the same, and `alpha="equilibrium"`': (EIGHT, Model(movement="~ 1", alpha="equilibrium")),
    "5 states by distance, N = 300": (
        {"N": 300, "p": 0.3, "psi": NEAR / NEAR.sum(axis=1)[:, None], "alpha": [0.2] * 5},
        Model(p="~ 1", movement="~ distance", state_covariates={"x": range(5)}),
    ),
    "Poisson stays, N = 300": (STAYS, Model(dwell="poisson")),
    "negative binomial stays, N = 300": (STAYS | {"size": 2}, Model(dwell="negative-binomial")),
    "AR(1) in 20 bins, N = 300": (
        {"N": 300, "p": expit(0.5 * MASSES - 0.8), "states": [f"{x:.1f}" for x in MASSES]}
        | {"mean": 0, "sd": 1, "correlation": 0.7},
        Model(),
    ),
    "`Mh(ln)`, σ = 1, N = 300": ({"N": 300, "p": 0.3, "sigma": 1}, "Mh(ln)"),
    "`Mth(ln)`, σ = 1, N = 300": ({"N": 300, "p": TIMES, "sigma": 1}, "Mth(ln)"),
    "`Mth(2)`, N = 300": (
        {"N": 300, "p": expit(logit(TIMES)[:, None] + [-0.5, 1.5]), "hidden": True}
        | {"psi": np.eye(2), "alpha": [0.6, 0.4]},
        "Mth(2)",
    ),
}


def coverage(pool: Executor, replicates: int) -> str:
    rows = []
    for label, (model, interval) in METHODS.items():
        found = [
            fastms.study(name, [model], replicates, 1, pool, interval=interval).summary()
            for name in PAPER
        ]
        rows.append([label, *(f"{100 * x.coverage:.1f}" for x in found)])
    return markdown(["interval", *PAPER], rows)


def _finds_the_maximum(name: str, seed: int) -> bool:
    counts = fastms.count(fastms.simulate(**PAPER[name], seed=seed))
    thorough = fastms.fit(counts, starts=50, seed=1 + seed, interval="none")
    return fastms.fit(counts).loglik > thorough.loglik - 1e-3


def starts(pool: Executor, replicates: int) -> str:
    found = [
        pool.map(partial(_finds_the_maximum, name), range(replicates), chunksize=50)
        for name in PAPER
    ]
    return markdown(list(PAPER), [[f"{100 * np.mean(list(x)):.1f}%" for x in found]])


def _test(size: int, refits: int, seed: int) -> tuple[float, int, float, float]:
    histories = fastms.simulate(**PAPER["two-low"] | {"N": size}, seed=seed)
    gof = fastms.fit(histories, interval="none").gof(bootstrap=refits, seed=seed, threads=1)
    return gof.statistic, gof.df, gof.p_value, gof.bootstrap_p_value


def goodness(pool: Executor, replicates: int) -> str:
    rows = []
    for size, refits in ((10**5, 0), (100, 199)):
        tests = np.array(
            list(pool.map(partial(_test, size, refits), range(replicates), chunksize=20))
        )
        for kind, p in {"χ²": tests[:, 2], "bootstrap": tests[:, 3]}.items():
            if refits or kind == "χ²":
                shares = [f"{100 * np.mean(p <= x):.1f}%" for x in (0.01, 0.05, 0.5)]
                means = [f"{x:.1f}" for x in tests[:, :2].mean(axis=0)]
                rows.append(
                    [
                        f"{size:,}",
                        *means,
                        kind,
                        *shares,
                        f"{stats.kstest(p, 'uniform').statistic:.3f}",
                    ]
                )
    header = [
        "N",
        "mean X²",
        "mean df",
        "p-value",
        "≤ 0.01",
        "≤ 0.05",
        "≤ 0.5",
        "largest gap from uniform",
    ]
    return markdown(header, rows)


def extensions(pool: Executor, replicates: int) -> str:
    rows = []
    for label, scenario in EXTENSIONS.items():
        study = fastms.study(scenario, None, replicates, 1, pool)
        size, *others = study
        worst = max(others, key=lambda x: abs(x.bias))
        covered = [100 * x.coverage for x in others]
        rows.append(
            [
                label,
                f"{size.bias:.1f} ({size.bias_mcse:.1f})",
                f"{100 * size.coverage:.1f}",
                size.n_failed,
                f"{worst.bias:.3f} (`{worst.quantity}`)",
                f"{min(covered):.1f} to {max(covered):.1f}",
            ]
        )
    header = [
        "model",
        "bias of N (its error)",
        "coverage of N",
        "failed",
        "largest other bias",
        "other coverages",
    ]
    return markdown(header, rows)


def open_populations(pool: Executor, replicates: int) -> str:
    names = ["N", "phi", *(f"present[t={k}]" for k in range(1, 7))]
    rows = []
    for label, scenario in OPEN.items():
        study = fastms.study(scenario, None, 2 * replicates, 1, pool)
        rows.append([label, *(f"{100 * study.summary(None, x).coverage:.1f}" for x in names)])
    return markdown(["model", "N", "φ", "present: 1", *"23456"], rows)


def _releases(n: int, seed: int) -> fastms.Histories:
    """Equally many are marked on each of six occasions but the last."""
    marking = {"p": 1, "entry": [0.2] * 5 + [0], "alpha": [0.5, 0.5]}
    return fastms.simulate(n, 6, c=0.5, phi=0.8, psi=TWO["psi"], **marking, seed=seed)


def _rejections(n: int, seed: int) -> dict[str, bool]:
    return {k: x.p_value < 0.05 for k, x in fastms.survival_tests(_releases(n, seed)).items()}


def survival(pool: Executor, replicates: int) -> str:
    names, rows = ["phi[1]", "phi[2]", "psi[1->2]", "psi[2->1]"], []
    for n in (300, 3000):
        study = fastms.study(fastms.fit(_releases(n, 0), "CJS"), None, 2 * replicates, 1, pool)
        tests = list(pool.map(partial(_rejections, n), range(2 * replicates), chunksize=100))
        covered = [study.summary(None, name).coverage for name in names]
        rejected = [np.mean([x[name] for x in tests]) for name in tests[0]]
        rows.append([f"{n:,}", *(f"{100 * share:.1f}" for share in covered + rejected)])
    return markdown(["marked", *(f"`{name}`" for name in (*names, *tests[0]))], rows)


def structured(pool: Executor, replicates: int) -> str:
    rows = []
    for label, (scenario, model) in STRUCTURED.items():
        x = fastms.study(scenario | {"occasions": 6}, [model], replicates, 1, pool).summary()
        rows.append([label, f"{x.median:.0f}", f"{100 * x.coverage:.1f}", x.n_failed])
    return markdown(["model", "median N", "coverage", "failed"], rows)


def main() -> None:
    in_order = starts, coverage, goodness, extensions, open_populations, survival, structured
    checks = {check.__name__: check for check in in_order}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"only these, of: {', '.join(checks)}")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for name in arguments.checks or checks:
            table = checks[name](pool, 1000)
            print(table, end="\n\n", flush=True)
            replace_section("intervals.md", name, table)


if __name__ == "__main__":
    main()

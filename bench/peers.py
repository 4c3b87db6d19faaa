"""The peers that need installing: TMB and VGAM in R, and hmmlearn."""

import shutil
import subprocess
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

HERE = Path(__file__).parent
TMB = "TMB", "r-base-dev r-cran-tmb"
R_PACKAGES = {"forward": TMB, "open": TMB, "survival": TMB, "vgam": ("VGAM", "r-cran-vgam")}


class MissingPeerError(Exception):
    """Its message says how to install the peer."""


@cache
def _has_r_package(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and subprocess.run(command, capture_output=True).returncode == 0
    )


def run_in_r(script: str, package: str, debian: str, *arguments: object) -> list[float]:
    """The numbers on the last line that it prints."""
    if not _has_r_package(package):
        raise MissingPeerError(f"R's {package} is not installed: apt-get install {debian}")
    command = ["Rscript", HERE / script, *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(run.stderr)
    return list(map(float, run.stdout.strip().splitlines()[-1].split()))


def fit_in_r(
    peer: str, data_sets: Sequence[NDArray[np.uint8]], folder: Path, repeats: int
) -> tuple[float, float, float]:
    """N and its standard error for the first data set, and the median seconds to fit them all."""
    for template in HERE.glob("*.cpp"):
        shutil.copy(template, folder)
    for old in folder.glob("codes*.bin"):
        old.unlink()
    for i, codes in enumerate(data_sets):
        codes.tofile(folder / f"codes{i:05}.bin")
    settings = peer, folder, data_sets[0].shape[1], data_sets[0].max(), repeats
    size, se, seconds = run_in_r("peers.R", *R_PACKAGES[peer], *settings)
    return size, se, seconds


def hmmlearn_score(
    codes: NDArray[np.uint8], truth: dict[str, NDArray[np.float64]]
) -> Callable[[], float]:
    """Σ ln Pr(history) by hmmlearn, for parameters that are constant in time."""
    try:
        from hmmlearn.hmm import CategoricalHMM
    except ImportError:
        raise MissingPeerError("hmmlearn is not installed: pip install hmmlearn") from None
    p = truth["p"][0]
    model = CategoricalHMM(len(p), n_features=len(p) + 1, implementation="scaling")
    model.startprob_, model.transmat_ = truth["alpha"], truth["psi"][0]
    model.emissionprob_ = np.column_stack([1 - p, np.diag(p)])
    symbols, lengths = codes.reshape(-1, 1).astype(int), np.full(len(codes), codes.shape[1])
    return lambda: float(model.score(symbols, lengths))

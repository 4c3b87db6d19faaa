"""The command that fills the cache: a tiny run of each kind that compiles something new."""

import gc
import multiprocessing
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from fastms.kernels.paper import counting, moves
from fastms.kernels.runtime import cache, jit

from .._api.backend.likelihood import Likelihood
from .._api.data import Histories, count
from .._api.fit import fit
from .._api.interactions import search_interactions
from .._api.loglik import loglik
from .._data.sufficient_statistics import MANY_ROWS
from .._errors import InputError
from .._frozen import Codes
from .._likelihood.families.known_states import LONG_STUDY
from .._model.description import Model
from .._progress import progress_bar
from .._threads import thread_count
from .common_flags import StrictCommand, say, threads_option


def _codes(n_rows: int, n_states: int, n_occasions: int = 4) -> Codes:
    return np.random.default_rng(0).integers(0, n_states + 1, (n_rows, n_occasions), np.uint8)


def _fits(*models: str | Model, n_states: int = 2, conditional: bool = False) -> None:
    """Each likelihood is compiled for lanes, and for a caller with one θ at a time."""
    data = Histories(_codes(99, n_states), covariates={"x": np.arange(99)})
    for model in models:
        fit(data, model, conditional, "wald", starts=1)
        likelihood = Likelihood(data, model, conditional)
        likelihood(likelihood.start)


def _with_group_effects() -> None:
    data = Histories(_codes(99, 1), covariates={"site": np.arange(99) % 3})
    for law in (None, "logit-normal"):
        fit(data, Model("~ (1 | site)", heterogeneity=law), starts=1)


def _the_rest() -> None:
    count(_codes(MANY_ROWS, 2))
    count(_codes(MANY_ROWS, 1, counting.WIDEST + 1))
    fit(_codes(99, 1, LONG_STUDY), "Mt", interval="none", starts=1)
    loglik(_codes(99, 1), 999, p=0.5)
    search_interactions(_codes(99, 1))
    kernel, work = Likelihood(_codes(99, 1)).to_numba()
    kernel(work, np.zeros(1), np.zeros(1))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "lines.csv")).write_text("ch\n" + "0101\n" * 10**5, "utf-8")
        count(path)


RUNS: list[Callable[[], None]] = [
    _the_rest,
    partial(_fits, "Mh", "Mh(2)", Model(heterogeneity="logit-normal")),
    partial(_fits, "Mh(ln)", Model(misread=True)),
    partial(_fits, Model(misread=True, heterogeneity="logit-normal")),
    partial(_fits, "Mh", n_states=moves.MANY_STATES),
    partial(_fits, Model(p="~ x"), conditional=True),
    _with_group_effects,
    partial(_fits, Model(interactions="1:2"), n_states=1),
]


@contextmanager
def helped_to_compile() -> Iterator[None]:
    """Say when a kernel must be compiled; and on a spare core, compile the one for individual
    differences, which nearly every analysis reaches next."""
    helpers = []

    def begin() -> None:
        if not cache.writable_folder():
            say("Compiling the kernels. To keep them, give NUMBA_CACHE_DIR a writable folder.")
            return
        say("Compiling the kernels; later runs reuse them.")
        if thread_count(None) > 1 and sys.executable:
            code = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as x; x.ahead()"
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            helpers.append(subprocess.Popen([sys.executable, "-c", code], **quiet))

    try:
        with jit.on_first_compile(begin):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def ahead() -> None:
    gc.disable()
    fit(_codes(99, 2), Model(heterogeneity="logit-normal"), interval="wald", starts=1)


@click.command("compile", cls=StrictCommand)
@threads_option
def compile_kernels(threads: int | None) -> None:
    """Compile the kernels of every model now, and not on first use.

    They are kept beside the package, or in NUMBA_CACHE_DIR, for this kind of
    processor.

    \b
    Examples:
      fastms compile
    """
    if (folder := cache.writable_folder()) is None:
        raise InputError(
            f"Cannot write to {' or '.join(map(str, cache.folders()))}. Set NUMBA_CACHE_DIR to a "
            "folder that you can."
        )
    say("Compiling the kernels; this takes a minute or two.")
    workers, spawn = min(thread_count(threads), 4), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, spawn) as pool, progress_bar("Compiling") as advance:
        for done, run in enumerate([pool.submit(run) for run in RUNS], 1):
            run.result()
            advance(done / len(RUNS))
    say(f"The kernels are in {folder}.")

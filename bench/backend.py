"""Benchmarks of fastms under other tools: many data sets, and a sampler."""

import gc
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fastms

from .cases import Bench, Row, agree
from .peers import MissingPeerError
from .workloads import truth


def _captures(n_sites: int) -> pd.DataFrame:
    """A row per capture. Every site numbers its animals from 1."""
    sites = []
    for site in range(n_sites):
        codes = fastms.simulate(100, 6, **truth(6, 2), seed=site).to_array()
        who, when = np.nonzero(codes)
        sites.append(np.column_stack([0 * who + site, who + 1, when + 1, codes[who, when]]))
    return pd.DataFrame(np.vstack(sites), columns=["site", "id", "occasion", "state"])


def _once_each(*runners: Callable[[], object]) -> list[float]:
    """Seconds. These runs are long enough to need neither a warm-up nor a loop."""
    return [timeit.timeit(runner, setup=gc.enable, number=1) for runner in runners]


def many_data_sets(bench: Bench) -> Iterator[Row]:
    n_sites = 2000 // bench.shrink
    table = _captures(n_sites)
    sets = {site: fastms.Histories(rows) for site, rows in table.groupby("site")}

    def together(data: object, each: str | None) -> pd.DataFrame:
        return fastms.fit_each(data, each=each).to_frame()

    def in_a_loop(parts: Any) -> pd.DataFrame:
        return pd.concat({site: fastms.fit(data).to_frame() for site, data in parts})

    some = table[table.site < 100]
    agree(
        together(some, "site").estimate.sum(), in_a_loop(some.groupby("site")).estimate.sum(), 1e-3
    )
    work = "`fit_each` to a frame, 2,000 data sets of N = 100, T = 6, R = 2"
    for source, ours, theirs in [
        ("from one table", partial(together, table, "site"), table.groupby("site")),
        ("read already", partial(together, sets, None), sets.items()),
    ]:
        quick, slow = _once_each(ours, partial(in_a_loop, theirs))
        yield Row(f"{work}, {source}", quick, "a loop over `fit`", slow, faster=6)


def _forward_in_jax(data: fastms.Histories) -> Callable[[Any], Any]:
    """Mh over the distinct histories, all at once, with θ as fastms has it.

    Twelve occasions cannot underflow, so nothing is rescaled, and each history takes one logarithm.
    """
    import jax
    import jax.numpy as jnp

    distinct, freq = np.unique(data.to_array(), axis=0, return_counts=True)
    n, R = freq.sum(), len(data.states)
    codes = np.vstack([distinct, np.zeros_like(distinct[:1])]).T
    is_missed = (codes == 0)[:, None, :]  # histories on the last axis, which XLA vectorises
    is_caught_in = codes[:, None, :] == np.arange(1, R + 1)[:, None]
    moves = np.nonzero(~np.eye(R, dtype=bool))

    def log_likelihood(theta: Any) -> Any:
        p = jax.nn.sigmoid(theta[:R])[:, None]
        psi = jax.nn.softmax(jnp.zeros((R, R)).at[moves].set(theta[R : R * R]))
        alpha, missed = jax.nn.softmax(jnp.append(0.0, theta[R * R : -1])), jnp.exp(theta[-1])
        belief = alpha[:, None]
        for t in range(len(codes)):
            belief = psi.T @ belief if t else belief
            belief = belief * jnp.where(is_missed[t], 1 - p, is_caught_in[t] * p)
        logs = jnp.log(belief.sum(axis=0))
        arrangements = jax.lax.lgamma(n + missed + 1) - jax.lax.lgamma(missed + 1)
        return arrangements + freq @ logs[:-1] + missed * logs[-1]

    return log_likelihood


def sampling(bench: Bench) -> Iterator[Row]:
    try:
        import jax
        from numpyro import enable_x64
        from numpyro.diagnostics import effective_sample_size
        from numpyro.infer.hmc import hmc
    except ImportError:
        raise MissingPeerError("NumPyro is not installed: pip install numpyro") from None
    if bench.shrink > 1:  # JAX takes as long to compile at any size; the tests run `to_jax`
        return
    enable_x64()
    data = fastms.simulate(10**5, 12, **truth(12, 4), seed=1)
    likelihood, n_draws = fastms.Likelihood(data, "Mh", size="free"), 300
    ours, theirs = likelihood.to_jax(), _forward_in_jax(data)
    agree(float(ours(likelihood.start)), float(theirs(likelihood.start)), 1e-6)

    def nuts(log_likelihood: Callable[[Any], Any]) -> tuple[Any, Any]:
        """Its first state, and a run of steps from any. The prior is normal, with sd 10."""
        begin, step = hmc(lambda x: (x**2).sum() / 200 - log_likelihood(x))
        state = begin(likelihood.start, 1000, dense_mass=True, rng_key=jax.random.key(1))

        def run(state: Any, n_steps: int) -> Any:
            return jax.lax.scan(lambda x, _: (y := step(x), y.z), state, length=n_steps)

        return state, jax.jit(run, static_argnums=1)

    state, run = nuts(ours)
    warmed = run(state, 1000)[0]  # the posterior is the same, so one warm-up serves both
    samplers = [x.lower(warmed, n_draws).compile() for x in (run, nuts(theirs)[1])]
    draws = [partial(lambda sampler: np.asarray(sampler(warmed)[1]), x) for x in samplers]
    effective = [np.median(effective_sample_size(draw()[None])) for draw in draws]
    seconds = 1000 * np.array(_once_each(*draws)) / effective
    work = "1,000 effective samples by NUTS through `to_jax`, N = 1e5, T = 12, R = 4"
    yield Row(work, seconds[0], "a forward algorithm in JAX", seconds[1], faster=100)

"""The family for heterogeneity beside time effects: the captures by occasion, and f."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, logsumexp

from fastms.kernels.families import additive, interface, quadrature
from fastms.kernels.runtime import lanes

from ..._frozen import Floats, Ints
from ..._model.interactions import on_lists
from ..._model.parameters.declarations import ALPHA, SIGMA, Natural, P
from ..._model.parameters.guesses import Tally
from ..._model.structures.composition import Structure
from ..._model.structures.heterogeneity import NODES, WEIGHTS
from ..._model.survey import Survey
from ..scratch import Scratch
from .frequencies import Frequencies

EXTREME = 60.0  # logits


@dataclass(frozen=True, eq=False)
class Additive(Frequencies):
    reads = P, ALPHA, SIGMA

    by_time: Floats  # (tables, T) captures
    normal: bool
    timed: bool

    @property
    def _nodes(self) -> tuple[Floats, Floats]:
        return (NODES, np.log(WEIGHTS)) if self.normal else (np.zeros(1), np.zeros(1))

    def cost(self, structure: Structure) -> float:
        return 30.0 * self.f.size * max(len(self._nodes[0]), 3)

    def counts(self, structure: Structure) -> Floats:
        return np.hstack([self.by_time, self.f])

    def width(self, structure: Structure, n_replicates: int) -> int:
        return 1

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        p, alpha, sigma = (structure.places[x.name] for x in self.reads)
        n_classes = len(alpha) * (quadrature.MOST_NODES if self.normal else 1)
        classes = additive.Classes(*scratch.zeros(len(additive.Classes._fields), n_classes))
        odds = scratch.zeros(len(p))
        return additive.Additive(counts, p, alpha, int(sigma), bool(self.normal), odds, classes)

    def tally(self) -> Tally:
        return Tally(self.by_time.sum(axis=0))

    def _logs(self, chain: Natural) -> tuple[Floats, Floats, Floats]:
        """Return each occasion's log odds; in row t, the log of the sum of the products of j odds
        from occasion t on; and the chances of 0..T captures."""
        p, (nodes, log_weights) = chain["p"][0], self._nodes
        logits = np.clip(logit(p), -EXTREME, EXTREME)
        log_odds = np.where(p.any(axis=1), logits[:, logits.sum(axis=0).argmin()], -np.inf)
        t = int(np.where(p.any(axis=1), np.abs(logits).max(axis=1), np.inf).argmin())
        lifts = np.add.outer(logits[t] - log_odds[t], chain["sigma"][0] * nodes).ravel()
        sums = np.full((len(p) + 1, len(p) + 1), -np.inf)
        sums[:, 0] = 0.0
        for t in reversed(range(len(p))):
            sums[t, 1:] = np.logaddexp(sums[t + 1, 1:], log_odds[t] + sums[t + 1, :-1])
        never = np.add.outer(np.log(chain["alpha"][0] + 1e-300), log_weights).ravel()
        never -= np.logaddexp(0, np.add.outer(log_odds, lifts)).sum(axis=0)
        mixed = logsumexp(never + np.outer(np.arange(len(p) + 1), lifts), axis=1)
        return log_odds, sums, np.exp(sums[0] + mixed)

    def _chances(self, chain: Natural) -> Floats:
        return self._logs(chain)[2]

    def draw(
        self, chain: Natural, sizes: Ints, rng: np.random.Generator, loss: Floats | None
    ) -> "Additive":
        """Given its number of captures, when they fall does not depend on an individual's class."""
        log_odds, sums, chances = self._logs(chain)
        f = rng.multinomial(sizes[:, 0], chances / chances.sum())[:, 1:]
        to_come, by_time = f.copy(), np.zeros(f.shape)
        for t, possible in enumerate(np.isfinite(sums[:-1, 1:])):
            now = np.exp(log_odds[t] + sums[t + 1, :-1] - np.where(possible, sums[t, 1:], np.inf))
            caught = rng.binomial(to_come, np.minimum(now, 1))
            by_time[:, t] = caught.sum(axis=1)
            to_come -= caught
            to_come[:, :-1] += caught[:, 1:]
        return Additive(f.astype(np.float64), by_time, self.normal, self.timed)

    def table_chances(self, chain: Natural) -> Floats:
        (log_odds, sums, chances), times = self._logs(chain), self._times_caught
        logs = np.where(on_lists(len(log_odds)), log_odds, 0.0).sum(axis=1)
        log_totals = np.where(np.isfinite(logs), sums[0, times], 0.0)
        return np.asarray(chances[times] * np.exp(logs - log_totals))[None]

    def of_tables(self, tables: Floats) -> "Additive":
        by_time = tables @ on_lists(self.f.shape[1])
        return Additive(super().of_tables(tables).f, by_time, self.normal, self.timed)

    def estimated_elsewhere(self, survey: Survey) -> int:
        """Return the time effects, bar their mean."""
        return self.timed * (survey.n_occasions - len(survey.unsampled) - 1)

    def of_batch(self, z: Floats, n: Floats, v: Floats, f: Floats) -> "Additive":
        return Additive(f, z.sum(axis=2) + n.sum(axis=(1, 3, 4)), self.normal, self.timed)

    def by_occasion(
        self, natural: Natural, n_occasions: int, unsampled: tuple[int, ...]
    ) -> Natural:
        return natural | {
            "psi": np.tile(np.eye(natural["p"].shape[-1]), (1, n_occasions - 1, 1, 1))
        }

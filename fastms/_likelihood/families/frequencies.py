"""The family for mixtures without states: the capture frequencies f."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import comb

from fastms.kernels.families import interface, mixtures
from fastms.kernels.runtime import lanes

from ..._frozen import Floats, Ints
from ..._model.interactions import on_lists
from ..._model.parameters.declarations import ALPHA, CLASS_P, SPREAD, Natural, Parameter
from ..._model.parameters.guesses import Tally
from ..._model.structures.composition import Structure
from ..._model.survey import Survey
from ..random_data import frequency_chances
from ..scratch import Scratch
from .family import Family


@dataclass(frozen=True, eq=False)
class Frequencies(Family):
    reads: ClassVar[tuple[Parameter, ...]] = ALPHA, CLASS_P, SPREAD

    f: Floats

    @property
    def caught(self) -> Floats:
        return self.f.sum(axis=1)  # type: ignore[no-any-return]

    def cost(self, structure: Structure) -> float:
        return 100.0 * self.f.size

    def counts(self, structure: Structure) -> Floats:
        return self.f

    def is_all_in_counts(self, structure: Structure) -> bool:
        return True

    def bind(
        self, structure: Structure, counts: lanes.Numbers, scratch: Scratch
    ) -> interface.Family:
        weight, mean, spread = (structure.places[x.name] for x in self.reads)
        joint = scratch.zeros(len(weight), self.f.shape[1] + 1)
        return mixtures.Frequencies(counts, weight, mean, spread, joint, scratch.zeros(len(weight)))

    def tally(self) -> Tally:
        n_occasions = self.f.shape[1]
        captures = (self.f @ np.arange(1, n_occasions + 1)).sum()
        return Tally(np.full(n_occasions, captures / n_occasions))

    def _chances(self, chain: Natural) -> Floats:
        alpha, p, spread = (chain[x.name][0] for x in self.reads)
        return frequency_chances(alpha, p, spread, self.f.shape[1])

    def draw(
        self, chain: Natural, sizes: Ints, rng: np.random.Generator, loss: Floats | None
    ) -> "Frequencies":
        chances = self._chances(chain)
        drawn = rng.multinomial(sizes[:, 0], chances / chances.sum())
        return Frequencies(drawn[:, 1:].astype(np.float64))

    def multinomials(self, chain: Natural, replicate: int) -> Iterator[tuple[Floats, Floats]]:
        yield self.f[replicate, None], self._chances(chain)[None, 1:]

    @property
    def _times_caught(self) -> Ints:
        """Return the number of captures in each cell of the table of overlaps."""
        return np.asarray(on_lists(self.f.shape[1]).sum(axis=1))

    def table_chances(self, chain: Natural) -> Floats:
        times = self._times_caught
        return np.asarray(self._chances(chain)[times] / comb(self.f.shape[1], times))[None]

    def of_tables(self, tables: Floats) -> "Frequencies":
        return Frequencies(
            tables @ np.equal.outer(self._times_caught, 1 + np.arange(self.f.shape[1]))
        )

    def whereabouts(self, chain: Natural, missed: Floats) -> Floats:
        """An individual's class depends only on how often it was caught."""
        alone = np.diag(chain["alpha"][0])[:, None]
        joint = np.array([self._chances(chain | {"alpha": alpha}) for alpha in alone])
        return (joint / np.maximum(joint.sum(axis=0), 1e-300) @ np.append(missed, self.f[0]))[None]  # type: ignore[no-any-return]

    def cell_names(self, survey: Survey) -> tuple[list[str], list[str]]:
        return ["all"], [f"caught {j + 1}x" for j in range(survey.n_occasions)]

    def of_batch(self, z: Floats, n: Floats, v: Floats, f: Floats) -> "Frequencies":
        return Frequencies(f[:, : self.f.shape[1]].copy())

    def by_occasion(
        self, natural: Natural, n_occasions: int, unsampled: tuple[int, ...]
    ) -> Natural:
        """Return the classes as states that nobody leaves."""
        p = np.tile(natural["p"][:, None], (1, n_occasions, 1))
        p[:, [t - 1 for t in unsampled]] = 0.0
        psi = np.tile(np.eye(p.shape[-1]), (1, n_occasions - 1, 1, 1))
        return natural | {"p": p, "c": p, "psi": psi}

"""Lists have no order, so a model of them is tested on the whole table of their overlaps.

First and successive captures would depend on the order of the columns, and hide most of any misfit.
"""

from dataclasses import dataclass

import numpy as np

from ..._data.counting import with_histories
from ..._frozen import Floats
from ..._likelihood.families.lists import Lists, tables_of
from ..._likelihood.sample import strata_of_rows
from ..._model.interactions import members
from ..._model.matching import not_lists
from ..._optimise.analysis import Analysis


def is_of_lists(analysis: Analysis) -> bool:
    """Say whether the whole table is the test that the fit calls for."""
    if analysis.model.has_group_effects:
        return False
    if analysis.model.interactions is not None:
        return not analysis.strata.has_individual_covariates
    data = analysis.data
    has_states = (len(data.states) > 1 or data.unknown) and not analysis.matched.drops_states
    is_split = analysis.strata.has_individual_covariates
    return not (
        data.schedule.ordered or has_states or is_split or data.unsampled or not_lists(data)
    )


@dataclass(frozen=True, eq=False)
class WholeTable:
    analysis: Analysis
    tables: Floats  # (strata, cells)

    @classmethod
    def of(cls, analysis: Analysis) -> "WholeTable | None":
        """Return None unless the data are lists, and their histories are at hand."""
        if not is_of_lists(analysis):
            return None
        if isinstance(family := analysis.objective.family, Lists):
            return cls(analysis, family.tables)
        data = with_histories(analysis.data, analysis.objective.threads)
        if data.records is None:
            return None
        return cls(analysis, tables_of(data, strata_of_rows(analysis.matched, data)))

    def chances(self, theta: Floats) -> Floats:
        """Return each cell's chance, as (strata, cells)."""
        chain = self.analysis.design.chain(theta).arrays
        chances = self.analysis.objective.family.table_chances(chain)
        return np.broadcast_to(chances, self.tables.shape)

    def cells(self, theta: Floats) -> tuple[Floats, Floats]:
        """The counts of those on some list, and their chances."""
        return self.tables[:, 1:], self.chances(theta)[:, 1:]

    def cell_names(self) -> tuple[list[str], list[str]]:
        labels, cells = self.analysis.data.occasion_labels, range(1, self.tables.shape[1])
        return ["all"], [" + ".join(labels[t] for t in members(cell)) for cell in cells]

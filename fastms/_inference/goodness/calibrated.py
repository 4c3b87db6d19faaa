"""The one test of a model's fit, which every printout, table and ĉ comes from."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from ... import _effort
from ..._errors import ModelError
from ..._likelihood.families.uncertain_states import UncertainStates
from ..diagnosis.diagnosis import Diagnosis
from .pearson import SMALL, PearsonTest, pearson_test
from .whole_table import WholeTable, is_of_lists

TEST_LEVEL = 0.05
WRONG = 4.0  # a c-hat above this is no overdispersion, but a wrong model
REFITS = 199
MOST_APART = 12  # groups, that are also tested each on its own cells


@dataclass(frozen=True, eq=False)
class Goodness:
    """The test is made once, when it is first asked for."""

    diagnosis: Diagnosis
    threads: int | None

    @cached_property
    def _outcome(self) -> PearsonTest | str:
        try:
            return _tested(self.diagnosis, self.threads)
        except (ModelError, np.linalg.LinAlgError) as error:
            return str(error)

    @property
    def test(self) -> PearsonTest | None:
        return self._outcome if isinstance(self._outcome, PearsonTest) else None

    def require(self) -> PearsonTest:
        if isinstance(self._outcome, str):
            raise ModelError(self._outcome)
        return self._outcome

    @property
    def c_hat(self) -> float:
        """It is never below 1."""
        if self.test is None:
            name = self.diagnosis.analysis.name
            raise ModelError(f"{name} has no test of fit to give `c_hat`. {self._outcome}")
        return max(self.test.c_hat, 1.0)


def shows_a_wrong_model(test: PearsonTest | None, c_hat: float) -> bool:
    """Say whether the misfit is far beyond the `c_hat` that the intervals allow for."""
    return test is not None and test.p_value < TEST_LEVEL / 5 and test.c_hat > WRONG * c_hat


def _tested(diagnosis: Diagnosis, threads: int | None) -> PearsonTest:
    """Groups thin the cells out, and with them any misfit. So their sum is tested too."""
    analysis, n_groups = diagnosis.analysis, len(diagnosis.groups)
    if 20 * analysis.objective.cost > _effort.QUESTION:
        raise ModelError("It would take too long.")
    is_uncertain = isinstance(analysis.objective.family, UncertainStates)
    if is_uncertain and not WholeTable.of(analysis):
        return _one_test(diagnosis, True, threads)
    if n_groups < 2:
        return _one_test(diagnosis, False, threads)
    apart = None
    if n_groups <= MOST_APART and not analysis.model.has_group_effects:
        with suppress(ModelError):
            apart = _one_test(diagnosis, False, threads)
    try:
        summed = _one_test(diagnosis, True, threads)
    except ModelError:
        if apart is None:
            raise
        return apart
    is_clearer = apart and summed.p_value < TEST_LEVEL / 5 and summed.c_hat > apart.c_hat
    return summed if apart is None or is_clearer else apart


def _one_test(diagnosis: Diagnosis, rough: bool, threads: int | None) -> PearsonTest:
    analysis = diagnosis.analysis
    plain = pearson_test(diagnosis, rough=rough)
    if plain.df <= 0:
        raise ModelError("The model leaves no degrees of freedom.")
    if plain.table and (p_value := float(chdtrc(plain.df, plain.deviance))) < TEST_LEVEL:
        # Pooling can hide a misfit in the small overlaps of lists, so the deviance may reject too.
        with suppress(ModelError):
            if (found := _calibrated(diagnosis, plain, rough, threads)).p_value <= p_value:
                return found
        return replace(plain, p_value=p_value, by_deviance=True, reliable=True)
    found = _calibrated(diagnosis, plain, rough, threads)
    if is_of_lists(analysis) and not plain.table and found.p_value >= TEST_LEVEL:
        raise ModelError("Counts lack the table of overlaps that it needs. Give the histories.")
    return found


def _calibrated(
    diagnosis: Diagnosis, found: PearsonTest, rough: bool, threads: int | None
) -> PearsonTest:
    """Return Pearson's test as it was `found`, or pooled, or else by the bootstrap."""
    analysis = diagnosis.analysis
    if not found.reliable:
        found = pearson_test(diagnosis, SMALL, rough=rough)
    if found.reliable:
        return found
    # With hundreds of parameters the bootstrap is slow, and those on a boundary bias it.
    size, cost = analysis.design.size, analysis.objective.cost
    if analysis.model.is_open:  # drawing the data then costs more than fitting them
        cost *= analysis.data.n_occasions / 2
    if not rough and REFITS * (60 + size) * (cost + 40 * size) <= _effort.QUESTION:
        # One individual in a cell that expects far fewer than 1 would decide X², and so ĉ.
        with suppress(ModelError):  # there is no finite N to simulate from
            if pearson_test(diagnosis, 1).df > 0:
                found = pearson_test(diagnosis, 1, REFITS, 0, threads)
                return replace(found, p_value=found.bootstrap_p_value)
    raise ModelError("The counts are too sparse for a test.")

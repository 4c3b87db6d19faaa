"""The log-likelihood as other tools see it: a function of the named coefficients."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fastms.kernels.objective import calling

from ..._errors import ModelError
from ..._frozen import Floats
from ..._likelihood.objective import FREE, Hold, Objective
from ..._model.design.sparse import Matrix, block_diagonal, inverse_by_blocks
from ..._optimise.analysis import Analysis
from ..._threads import map_likelihoods

LOG_MISSED = "log_missed"
CHUNK_COST = 2e7  # operations


class _Keeper(np.ndarray[Any, Any]):
    """An array that keeps something else alive, and so do its views."""

    kept: object


@dataclass(frozen=True, eq=False)
class Function:
    """If it is `sized`, the coefficients end with each stratum's ln f0."""

    objective: Objective  # for one θ at a time, with N profiled out or held
    sized: bool
    names: tuple[str, ...]
    start: Floats
    n_caught: int
    rescale: Matrix | None  # from the design's coefficients to θ, where covariates make them differ

    @classmethod
    def of(cls, analysis: Analysis, sized: bool) -> "Function":
        design, family = analysis.design, analysis.objective.family
        objective = Objective(
            design, family, analysis.objective.conditional, analysis.objective.threads, lone=True
        )
        names, start = list(design.names), design.coefficients(analysis.guess.theta)
        if sized:
            names += [f"{LOG_MISSED}[{x}]" for x in analysis.strata.groups] or [LOG_MISSED]
            missed = objective.evaluate(analysis.guess.theta, with_gradient=False)[2]
            start = np.append(start, np.log(missed + 0.5))
        is_rescaled = (design.basis.diagonal() != 1).any() or design.basis.sum() != design.size
        rescale = inverse_by_blocks(design.basis) if is_rescaled else None
        return cls(objective, sized, tuple(names), start, analysis.data.n_caught, rescale)

    def __reduce__(self) -> tuple[object, ...]:
        fields = self.objective, self.sized, self.names, self.start, self.n_caught, self.rescale
        return Function, fields

    def theta(self, coefficients: Floats) -> Floats:
        """The design's, for one row or many."""
        own = coefficients[..., : self.objective.design.size]
        return own if self.rescale is None else np.asarray(own @ self.rescale.T)

    @cached_property
    def _made(self) -> dict[tuple[bool, bool], Objective]:
        return {(True, False): self.objective}

    def _objective(self, lone: bool, sized: bool) -> Objective:
        if (lone, sized) not in self._made:
            given = self.objective.design, self.objective.family, self.objective.conditional
            self._made[lone, sized] = Objective(*given, lone=lone, sized=sized)
        return self._made[lone, sized]

    @cached_property
    def _to_sized_theta(self) -> Matrix:
        """From the coefficients and each stratum's ln f0, to θ and each population's."""
        objective = self._objective(lone=True, sized=True)
        order = sparse.eye_array(objective.n_strata, format="csr")
        return block_diagonal([self._to_theta, order[objective.populations.first_stratum]])

    @cached_property
    def _to_theta(self) -> Matrix:
        if self.rescale is None:
            return sparse.eye_array(self.objective.design.size, format="csr")
        return self.rescale

    @cached_property
    def _idle(self) -> list[calling.Work]:
        return []

    def _unheld(self, coefficients: Floats, with_gradient: bool) -> tuple[float, Floats]:
        try:
            work = self._idle.pop()
        except IndexError:  # any others are with other threads
            work = self.work()
        gradient = np.empty(len(coefficients) if with_gradient else 0)
        value = calling.log_likelihood(work, coefficients, gradient)
        self._idle.append(work)
        return value, gradient

    def at_one(
        self, coefficients: Floats, missed: Floats | None, with_gradient: bool
    ) -> tuple[float, Floats]:
        """`missed` is each stratum's f0, to hold."""
        if missed is None:
            return self._unheld(np.array(coefficients, np.float64, order="C"), with_gradient)
        if not (missed >= 0).all():
            return -math.inf, np.zeros(len(coefficients))
        hold = Hold.of_each(missed[self.objective.populations.first_stratum])
        value, gradient, _ = self.objective.evaluate(self.theta(coefficients), hold, with_gradient)
        return value, gradient if self.rescale is None else gradient @ self.rescale

    def at_rows(
        self, coefficients: Floats, missed: Floats | None, with_gradient: bool
    ) -> tuple[Floats, Floats]:
        """As `at_one`, with a row of each for each θ, across the lanes and threads."""
        sized, k = self.sized or missed is not None, coefficients.shape[1]
        if missed is not None:
            with np.errstate(divide="ignore", invalid="ignore"):  # below n, NaN makes it impossible
                coefficients = np.hstack([coefficients, np.log(missed)])
        objective = self._objective(lone=False, sized=sized)
        matrix = self._to_sized_theta if sized else self._to_theta
        finite = np.clip(coefficients, -1e300, 1e300)  # inf must not meet a dense matrix's zeros
        thetas, size = np.asarray(finite @ matrix.T), max(int(CHUNK_COST / objective.cost), 8)

        def evaluate(first: int) -> tuple[Floats, Floats, Floats]:
            return objective.evaluate_rows(thetas[first : first + size], FREE, with_gradient)

        if len(thetas) <= size:
            chunks = [evaluate(0)]
        else:
            chunks = list(
                map_likelihoods(evaluate, range(0, len(thetas), size), self.objective.threads)
            )
        values, gradients, _ = map(np.concatenate, zip(*chunks, strict=True))
        return values, np.asarray(gradients @ matrix)[:, :k]

    def at_any(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The values and gradients, with the coefficients on the last axis. It raises nothing."""
        if coefficients.ndim == 1:
            value, gradient = self.at_one(coefficients, None, True)
            return np.asarray(value), gradient
        rows = coefficients.reshape(math.prod(coefficients.shape[:-1]), len(self.names))
        values, gradients = self.at_rows(rows, None, True)
        return values.reshape(coefficients.shape[:-1]), gradients.reshape(coefficients.shape)

    def require_shape(self, shape: tuple[int | None, ...], dtype: object) -> None:
        """Of a tensor, whose lengths may not be known yet."""
        if str(dtype) != "float64":
            raise ModelError(
                f"theta must be float64, not {dtype}. A log-likelihood needs its digits."
            )
        if not shape or shape[-1] not in (None, len(self.names)):
            raise ModelError(
                f"The last axis of theta must have the length {len(self.names)}, not the shape "
                f"{shape}."
            )

    def work(self) -> calling.Work:
        worker = self._objective(lone=True, sized=self.sized).own_worker()
        keeper = worker.room.view(_Keeper)
        keeper.kept = worker
        matrix = sparse.csr_array(self._to_sized_theta if self.sized else self._to_theta)
        return calling.Work(
            worker.likelihood,
            np.frombuffer(memoryview(keeper)),  # type: ignore[arg-type]
            worker.batch.theta.ravel(),
            worker.batch.gradient.ravel(),
            worker.batch.value.ravel(),
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data,
        )

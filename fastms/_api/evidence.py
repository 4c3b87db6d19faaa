"""The tests of a fit, and its bootstrap."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from .._analyses.closure import ClosureTest
from .._files import Json
from .._frozen import Floats
from .._inference.goodness.pearson import Cell, PearsonTest
from .._inference.intervals.bootstrap import Draws
from .._inference.standard_errors import Estimate
from .._rendering.blocks import Block
from .._rendering.output import plain_data
from .._rendering.pages import fit_pages
from .._rendering.plots import fit_plots
from .._rendering.words import wording
from .view import Displayed, Shown, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GoodnessOfFit(Displayed[PearsonTest]):
    """Pearson's test of a fit."""

    statistic = Shown[float]("X².")
    deviance = Shown[float]("G², on the same cells and degrees of freedom.")
    df = Shown[int]("Its degrees of freedom.")
    p_value = Shown[float]("From the χ² distribution; nan if df ≤ 0.")
    c_hat = Shown[float]("X²/df, the overdispersion.")
    reliable = Shown[bool]("Whether the cells are large enough for `p_value`.")
    bootstrap_p_value = Shown[float]("nan unless it was asked for.")
    n_failed = Shown[int]("The number of bootstrap refits that failed.")
    cells = Shown[tuple[Cell, ...]]("Each cell's observed and expected count, and its residual.")

    @property
    def warning(self) -> str | None:
        """Why `p_value` cannot be trusted, if it cannot."""
        return wording.pearson_warning(self._inner)

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_goodness(self._inner)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each cell's residual against its expected count."""
        return fit_plots.residuals(self._inner, ax)

    def _blocks(self) -> Iterator[Block]:
        return fit_pages.goodness_blocks(self._inner)


class Closure(View[ClosureTest]):
    """The likelihood-ratio test of the best open candidate of `estimate` against the best
    closed."""

    statistic = Shown[float]("Twice the gain in log-likelihood, over ĉ.")
    p_value = Shown[float]("Half the tail of χ² on 1 degree of freedom.")
    model = Shown[str]("The best closed candidate.")

    def to_dict(self) -> Json:
        """Plain data for strict JSON, with the open model's N and survival."""
        return plain_data.of_closure(self._inner)

    def __repr__(self) -> str:
        return f"Closure(statistic={self.statistic}, p_value={self.p_value}, model={self.model!r})"


class Bootstrap(View[Draws]):
    """Estimates from data simulated under a fit. Each array has one entry per successful refit."""

    N = Shown[Floats]("inf where a refit's N is unbounded.")
    groups = Shown[Mapping[str, Floats]]("N by group.")
    parameters = Shown[Mapping[str, Floats]]('As in `Fit.parameters`; "present[t=1]" and so on.')
    n_failed = Shown[int]("The number of refits that caught nobody or did not converge.")
    n_unbounded = Shown[int]("The number of refits with an infinite N.")

    def interval(self, name: str = "N", level: float = 0.95) -> Estimate:
        """The percentile interval for "N", "N[group]" or a parameter. N is never put below n."""
        return self._inner.interval(name, level)

    def __repr__(self) -> str:
        size = self.interval()
        return (
            f"<Bootstrap of {len(self.N):,} refits ({self.n_failed} failed, {self.n_unbounded} "
            f"unbounded): 95% interval for N {size.lower:,.1f} to {size.upper:,.1f}>"
        )

"""`simulate`, and the simulated example."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from .._inference.settings import checked_seed
from .._reading import loading
from .._simulation import populations
from .._simulation.scenario import Scenario
from .data import Histories
from .view import view

ByGroup = ArrayLike | Mapping[str, ArrayLike]


def simulate(
    N: int | Mapping[str, int],
    occasions: int,
    p: ByGroup,
    psi: ByGroup | None = None,
    alpha: ByGroup | None = None,
    beta: float | Mapping[str, float] = 0.0,
    seed: int | None = None,
    *,
    c: ByGroup | None = None,
    delta: ByGroup | None = None,
    misread: ByGroup | None = None,
    hidden: bool = False,
    states: Iterable[object] | None = None,
    unsampled: Iterable[int] = (),
    phi: ByGroup | None = None,
    entry: ByGroup | None = None,
    leave: float | None = None,
    stay_away: float | None = None,
    periods: Iterable[int] | None = None,
    intervals: Iterable[float] | None = None,
    mean_dwell: ByGroup | None = None,
    size: ByGroup | None = None,
    mean: float | None = None,
    sd: float | None = None,
    correlation: float | None = None,
    sigma: float | None = None,
    upper_class: float | None = None,
    transients: float | None = None,
    interactions: Mapping[str, float] | None = None,
) -> Histories:
    """Simulate the histories of those caught, with a row for each distinct history.

    Parameters
    ----------
    N : the population's size, or a mapping of group labels to sizes
        Groups go in the column `group`, and any parameter may then be a mapping by group too.
    p : one number, (R,) by state, (T,) by occasion where T ≠ R, or (T, R)
    psi : (R, R) or (T − 1, R, R); needed with several states, as is `alpha`, (R,) or "equilibrium"
    beta : logit c − logit p. Or give `c`, shaped like `p`.
    delta : the chance that a state is recorded, shaped like `p`; unknown ones are labelled U
    misread : (R, R), the chance of recording the row's state as the column's
    hidden : record no states at all
    states : labels; by default 1..R
    unsampled : occasions, counted from 1, with no sampling
    phi : survival per unit of time: a number, (R,), (K − 1,), (K − 1, R), or (ages, K − 1, R)
    entry : (K,), the share of N that arrives in each period; by default all in the first
    leave, stay_away : the chances of temporary emigration; `stay_away` defaults to `leave`
    periods, intervals : as for `read`
    mean_dwell, size : the law of a stay, Poisson without `size`; `psi` then has a zero diagonal
    mean, sd, correlation : of an AR(1) over `states`, which are then values, in place of `psi`
    sigma : the standard deviation of logit p between individuals
    upper_class : in place of a normal law, this share has logit p + sigma, and the rest − sigma
    transients : the share of N that leaves after the period in which it arrives
    interactions : odds ratios between lists, by their numbers, such as {"1:2": 2}
    """
    settings = dict(locals())
    del settings["seed"]
    return view(Histories, populations.simulate(Scenario(**settings), checked_seed(seed)))


def example() -> Histories:
    """Simulated newts in old (1) and new (2) ponds, from the paper's estimates for 2010.

    The true N is 34.
    """
    return view(Histories, loading.example())

"""Arrival, survival and temporary emigration, as hidden states. docs/open.md has the model."""

import numpy as np

from ..._frozen import Values
from ..survey import Survey
from .chain import ABSENT, TINY, Chain


def _with_trait(
    chain: Chain, survey: Survey, changes: Values, catchable: list[bool] | bool = True
) -> Chain:
    """Cross the states with a trait that starts at its first value, and changes between periods
    by the matrix `changes` (strata, values, values)."""
    psi, alpha = chain.arrays["psi"], chain.arrays["alpha"]
    n_values, n_hidden = changes.shape[-1], len(chain.state)
    value, source = np.indices((n_values, n_hidden)).reshape(2, -1)
    crossed = chain.expanded(source, np.broadcast_to(catchable, n_values)[value])
    trait = np.where(survey.between[:, None, None], changes[:, None], np.eye(n_values))
    psi = trait[..., value[:, None], value] * psi[..., source[:, None], source]
    return crossed.having(psi=psi, alpha=alpha[..., source] * (1.0 * (value == 0)))


def _over_gaps(phi: Values, survey: Survey) -> Values:
    """Return (strata, K − 1): survival from each period to the next, where all states share it."""
    survive: Values = phi[..., 0] ** np.array(survey.intervals)
    return survive


def with_steady_entry(chain: Chain, survey: Survey) -> Chain:
    """As many arrive as leave, so that the number present is expected to stay the same."""
    leaving = 1 - _over_gaps(chain.arrays["phi"], survey)
    arriving = np.column_stack([np.ones(len(leaving)), leaving])
    return chain.having(entry=arriving / arriving.sum(axis=1, keepdims=True))


def with_no_late_entry(chain: Chain, survey: Survey) -> Chain:
    """Put all entry in the first period, for a model that is given each first capture, and so never
    asks when anyone arrived."""
    entry = np.zeros((len(chain.arrays["phi"]), len(survey.periods)), chain.arrays["phi"].dtype)
    entry[:, 0] = 1.0
    return chain.having(entry=entry)


def with_releases(chain: Chain) -> Chain:
    """Return `released` (strata, R + 1, hidden): where an individual is at its first capture, given
    the state recorded then. The last row is for a state that was not."""
    alpha, n_states = chain.arrays["alpha"], int(chain.state.max()) + 1
    shown = chain.arrays.get("misread", np.eye(n_states)[None])[:, chain.state].swapaxes(1, 2)
    weights = alpha[:, None] * shown
    recorded = weights / (weights.sum(axis=2, keepdims=True) + TINY)
    is_certain = (shown == np.eye(n_states)[chain.state].T).all()
    if chain.is_counted and is_certain:
        recorded = np.broadcast_to(np.eye(n_states, len(chain.state)), recorded.shape)
    return chain.having(released=np.concatenate([recorded, alpha[:, None]], axis=1))


def _entry_of_transients(chain: Chain, survey: Survey) -> Values:
    entry = chain.arrays["entry"]
    return np.full(entry.shape, 1 / entry.shape[1]) if survey.steady_transients else entry


def shares_of_the_whole(chain: Chain, survey: Survey) -> Values:
    """Return (strata, K + 1): the share of N present in each period, and the mean over those
    sampled.

    Survival must be alike in all states and ages.
    """
    entry, survive = chain.arrays["entry"], _over_gaps(chain.arrays["phi"], survey)
    shares = [entry[:, 0]]
    for k in range(1, entry.shape[1]):
        shares.append(shares[-1] * survive[:, k - 1] + entry[:, k])
    present, is_sampled = np.column_stack(shares), survey.sampled_periods
    if "transients" in chain.arrays:
        share = chain.arrays["transients"][:, None]
        present = (1 - share) * present + share * _entry_of_transients(chain, survey)
    return np.column_stack([present, present[:, is_sampled].sum(axis=1) / int(is_sampled.sum())])


def with_emigration(chain: Chain, survey: Survey) -> Chain:
    """Add whether an individual is here or away. Those away survive and change state as the others
    do."""
    leave = chain.arrays["leave"]
    away = np.stack([leave, chain.arrays.get("stay_away", leave)], axis=1)
    return _with_trait(chain, survey, np.stack([1 - away, away], axis=2), [True, False])


def _opened(chain: Chain, survey: Survey) -> Chain:
    """Add two states: not yet entered, and gone. Where φ depends on age, age is hidden too."""
    entry, n_strata = chain.arrays["entry"], len(chain.arrays["entry"])
    phi = chain.arrays["phi"].reshape(n_strata, -1, *chain.arrays["phi"].shape[-2:])
    n_ages, n_gaps = phi.shape[1:3]
    survive = phi[..., chain.state] ** np.array(survey.intervals)[:, None]
    survive = survive.swapaxes(1, 2).reshape(n_strata, n_gaps, -1)  # by age, then hidden state
    if n_ages > 1:
        older = np.eye(n_ages)[np.minimum(np.arange(n_ages) + 1, n_ages - 1)]
        chain = _with_trait(chain, survey, older[None])

    n_hidden = len(chain.state)
    opened = chain.expanded(np.append(np.arange(n_hidden), [ABSENT, ABSENT]))
    here, waiting, gone = slice(n_hidden), n_hidden, n_hidden + 1
    entering = entry[..., None] * chain.arrays["alpha"].reshape(n_strata, -1, n_hidden)
    to_come = np.cumsum(entry[:, ::-1], axis=1)[:, ::-1]  # in this period or a later one
    later = np.column_stack([to_come[:, 1:], np.zeros(n_strata)])

    psi = np.zeros((*chain.arrays["psi"].shape[:2], gone + 1, gone + 1), entry.dtype)
    psi[:, :, here, here] = chain.arrays["psi"]
    psi[:, :, waiting, waiting] = psi[:, :, gone, gone] = 1.0
    for k, t in enumerate(np.flatnonzero(survey.between).tolist(), 1):  # into period k
        psi[:, t, here, here] *= survive[:, k - 1, :, None]
        psi[:, t, here, gone] = 1 - survive[:, k - 1]
        psi[:, t, waiting, here] = entering[:, k] / (to_come[:, k, None] + TINY)
        psi[:, t, waiting, waiting] = later[:, k] / (to_come[:, k] + TINY)
    alpha = np.column_stack([entering[:, 0], later[:, 0], np.zeros(n_strata)])
    return opened.having(psi=psi, alpha=alpha)


def _of_one_class(chain: Chain, survey: Survey, is_transient: Values) -> Chain:
    """Return the chain of the transients, or of the residents, with their share as its "weight"."""

    def chosen(for_transients: Values, for_residents: Values) -> Values:
        flag = is_transient.reshape(-1, *[1] * (for_residents.ndim - 1))
        return np.asarray(flag * for_transients + (1 - flag) * for_residents)

    arrays, share = chain.arrays, chain.arrays["transients"]
    if survey.steady_transients:
        chain = chain.having(entry=chosen(_entry_of_transients(chain, survey), arrays["entry"]))
    weight = arrays.get("weight", 1.0) * chosen(share, 1 - share)
    return chain.having(phi=chosen(np.zeros(1), arrays["phi"]), weight=weight)


def with_entry_and_exit(chain: Chain, survey: Survey) -> Chain:
    """Open the population. Transients are a class of their own, whose survival is 0."""
    if "transients" not in chain.arrays:
        return _opened(chain, survey)
    if "is_transient" in chain.arrays:
        return _opened(_of_one_class(chain, survey, chain.arrays["is_transient"]), survey)
    classes = [_opened(_of_one_class(chain, survey, np.array([x])), survey) for x in (0.0, 1.0)]
    n_hidden = len(classes[0].state)
    which, source = np.indices((2, n_hidden)).reshape(2, -1)
    order = np.argsort(classes[0].state[source] == ABSENT, kind="stable")  # the absent come last
    which, source = which[order], source[order]
    psi = np.stack([x.arrays["psi"] for x in classes], axis=2)[:, :, which, source][..., source]
    alpha = np.stack([x.arrays["alpha"] * x.arrays["weight"][:, None] for x in classes], axis=1)
    both = classes[0].expanded(source)
    return both.having(psi=psi * (1.0 * (which[:, None] == which)), alpha=alpha[:, which, source])

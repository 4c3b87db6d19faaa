"""Which history a model of survival alone rules out."""

import numpy as np

from .._data.counting import with_histories
from .._errors import plural, quote
from .._frozen import Bools, Codes, Ints
from .._likelihood.sample import strata_of_rows
from .._model.parameters.declarations import Natural
from .analysis import Analysis
from .starting_values import generic_theta


def _are_impossible(codes: Codes, freq: Ints, stratum: Ints, chain: Natural, state: Ints) -> Bools:
    """Follows the hidden states that each history could be in. Any state may be recorded wrongly or
    not at all, unless the chain says otherwise."""
    n_states, first = int(state.max()) + 1, (codes > 0).argmax(axis=1)
    last = codes.shape[1] - 1 - (codes[:, ::-1] > 0).argmax(axis=1) * (freq < 0)
    shows = chain.get("misread", np.eye(n_states)[None])[0][state].T > 0
    shows = np.vstack([np.ones(len(state), bool), shows, np.ones(len(state), bool)])
    could_be = chain["released"][stratum, codes[np.arange(len(codes)), first] - 1] > 0
    for t in range(1, codes.shape[1]):
        rows = np.flatnonzero((first < t) & (t <= last))
        for g in np.unique(stratum[rows]):
            own, p = rows[stratum[rows] == g], chain["c"][g, t]
            seen = np.where(codes[own, t, None] > 0, (p > 0) & shows[codes[own, t]], p < 1)
            could_be[own] = (could_be[own] @ (chain["psi"][g, t - 1] > 0)) & seen
    return np.asarray(~could_be.any(axis=1))


def culprit(analysis: Analysis) -> str:
    """Return a sentence, after a space, that names the first; or nothing if the histories are
    gone."""
    data, design = with_histories(analysis.data, None), analysis.design
    data = data.without_states() if analysis.matched.drops_states else data
    if (
        not analysis.model.survival_only
        or analysis.model.hidden
        or (records := data.records) is None
    ):
        return ""
    stratum = strata_of_rows(analysis.matched, data)
    stratum = np.zeros(len(records.freq), np.int64) if stratum is None else stratum
    chain = design.chain(generic_theta(design, np.random.default_rng(0)))
    rows = np.flatnonzero(
        _are_impossible(records.codes, records.freq, stratum, chain.arrays, chain.state)
    )
    if not rows.size:
        return ""
    labels = ["0", *data.states, data.unknown or ""]
    history = [labels[code] for code in records.codes[rows[0]]]
    text = ("" if max(map(len, history)) == 1 else " ").join(history)
    where = f"{records.place(int(rows[0])).capitalize()}, with" if data.has_rows else "That with"
    others = f", as is each of {plural(len(rows) - 1, 'other row')}" if len(rows) > 1 else ""
    return f" {where} the history {quote(text)}, is impossible{others}."

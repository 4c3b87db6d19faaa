"""The sentences for a fit with interactions between lists."""

from collections.abc import Iterator

import numpy as np

from ..._errors import listing
from ..._inference.diagnosis import diagnosis as flags
from ..._inference.diagnosis import existence
from ..._inference.diagnosis.diagnosis import Diagnosis
from ..._model.interactions import Overlaps

_FEWER = (
    "Drop an interaction, or let `fastms search` choose among the models that have an estimate."
)
_FATES = {
    existence.ZERO: "the number missed falls to 0",
    existence.INFINITE: "the number missed grows without bound",
    existence.UNDETERMINED: "the number missed can be anything",
    existence.FINITE: "N tends to the value shown",
}


def _emptied(diagnosis: Diagnosis, overlaps: Overlaps, defect: existence.Defect) -> str:
    strata = diagnosis.analysis.strata
    cells = [
        " + ".join(overlaps.names(cell)) + (f" ({strata.label(g)})" if len(strata) > 1 else "")
        for g, cell in np.argwhere(defect.emptied).tolist()
    ]
    fates = " or ".join(text for fate, text in _FATES.items() if fate in defect.missed)
    them = "those overlaps" if len(cells) > 1 else "that overlap"
    return (
        f"The estimate does not exist, because nobody is on exactly these lists: {listing(cells)}. "
        f"The likelihood keeps rising as the model empties {them}, while {fates}. {_FEWER}"
    )


def warnings(diagnosis: Diagnosis) -> dict[str, str]:
    """Return the warnings by flag, in place of its usual words."""
    overlaps, defect = diagnosis.analysis.design.survey.overlaps, diagnosis.defect
    if not (overlaps and defect):
        return {}
    if defect.emptied.any():
        return {
            flags.EMPTY_OVERLAP: _emptied(diagnosis, overlaps, defect),
            flags.N_AT_BOUNDARY: "N equals the number seen only because of that.",
            flags.N_UNBOUNDED: "N has no finite estimate. Report only the lower limit.",
            flags.PARAMETER_AT_BOUNDARY: "Some parameters run to 0 or infinity with it.",
        }
    cause = "the model has more terms than the overlaps can show"
    if unseen := [" + ".join(overlaps.names(term)) for term in overlaps.unseen]:
        cause = f"nobody is on {listing(unseen)}, and the other overlaps are too few for this model"
    return {flags.NOT_IDENTIFIABLE: f"The model is not identifiable: {cause}. {_FEWER}"}


def notes(overlaps: Overlaps) -> Iterator[str]:
    yield (
        "p is the chance of being on a list for someone who is on no other. In order, the lists "
        f"are {listing(overlaps.lists, len(overlaps.lists))}."
    )
    if overlaps.unseen:
        yield (
            f"Nobody shows {listing(map(overlaps.label, overlaps.unseen))}, so the odds ratio is "
            "0. It still counts as a parameter."
        )

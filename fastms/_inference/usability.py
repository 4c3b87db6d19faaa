"""Why a result is not to be reported.

Each kind of result has an `objection`, which is None if it is `usable`. Where there is one, and
only there, the printout says not to report an estimate, and the command exits with 3.
"""

from enum import Enum, auto


class Objection(Enum):
    NOT_CONVERGED = auto()
    NO_ESTIMATE = auto()  # it is unbounded, undetermined or does not exist
    TOO_UNCERTAIN = auto()
    WRONG_MODEL = auto()
    NO_AVERAGE = auto()  # the best model, and most of the weight, leave N undetermined
    INCOMPLETE = auto()  # some of many data sets have no usable estimate

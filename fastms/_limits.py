"""The sizes that fastms accepts. Each is checked before memory is allocated for it."""

from ._errors import InputError

MOST_STATES = 100
MOST_STATES_IN_CANDIDATES = 40  # `estimate` fits a hundred models or so
MOST_OCCASIONS = 2000
MOST_RELEASES = 4000  # occasions × states: the counts n take 8 bytes × its square
MOST_INDIVIDUALS = 10**15  # float64 holds whole numbers exactly to 9e15
MOST_SIMULATED = 10**18  # NumPy draws counts of 64 bits
MOST_PARAMETERS = 5000
MOST_MODELS = 10_000  # in a set
MOST_LISTS = 12  # with interactions: the table of overlaps has 2 to this power cells
LARGEST_TABLES = 5 * 10**7  # strata × cells
LARGEST_CHAIN = 3 * 10**7  # occasions × hidden states²
LARGEST_DESIGN = 2 * 10**8  # non-zero entries
LONGEST_LINE = 2**20
LARGEST_WORKBOOK = 2 * 10**8  # bytes, unzipped
LARGEST_SHEET = 4 * 10**6  # cells in its rectangle, where most are empty


def check_occasions(n_occasions: int) -> None:
    if n_occasions < 2:
        raise InputError(
            f"The histories have {'one occasion' if n_occasions else 'no occasions'}; "
            "estimating a population's size takes at least 2."
        )
    if n_occasions > MOST_OCCASIONS:
        raise InputError(f"There are {n_occasions:,} occasions; the limit is {MOST_OCCASIONS:,}.")


def check_shape(n_occasions: int, n_states: int) -> None:
    check_occasions(n_occasions)
    if n_states > MOST_STATES:
        raise InputError(
            f"There are {n_states:,} distinct states; the limit is {MOST_STATES}. "
            "Were ids or measurements taken for states? See the options `id` and `state`."
        )
    if n_occasions * n_states > MOST_RELEASES:
        raise InputError(
            f"{n_occasions:,} occasions times {n_states} states is past the limit of "
            f"{MOST_RELEASES:,}. Merge some occasions or states."
        )


def check_individuals(total: float) -> None:
    if total > MOST_INDIVIDUALS:
        raise InputError(f"There are {total:.3g} individuals; the limit is {MOST_INDIVIDUALS:.0e}.")

"""The budgets of work that several modules share, where fastms has a choice.

Costs are in operations, as `Objective.cost` counts them. One core does about 1e9 a second on one θ
at a time, and several times that in lanes. They are counted and not timed, so that a result never
depends on the machine.
"""

# The solver
MOST_ITERATIONS = 1000
STEPS_ON_ONE_SCALE = 250  # for a restart, which then goes on with a new one
WORTH_A_THREAD = 1e6
FIT_WORTH_A_THREAD = 3e7  # a smaller one is mostly Python, which threads cannot share
MAX_UNINTERRUPTIBLE_OPS = 2e8  # work that may take more than this must be able to hear Ctrl-C

# The search for other maxima
SLOW = 1e6  # an evaluation that costs this much gets fewer starts
MOST_STARTS = 200
MIXTURE_STARTS = 90
MOST_NEIGHBOURS = 24  # starts that each change one state of the best maximum
MOST_MOVES = 12  # from neighbour to higher neighbour
SEARCH = 3e9  # for starts beyond the first round: in a fit, and again along each profile
FEW_POPULATIONS = 4  # up to here, each one's interval restarts the whole model

# What is done only if it is quick
PARAMETER_PROFILES = 1e9
QUESTION = 6e9  # of the check
PEARSON_SLOPES = 2e9

# The search among models of lists
MODELS_AT_A_TIME = 3e6  # the cost of one call of the kernel

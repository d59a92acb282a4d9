"""The constants that steer the refinements and their schedule, each with its reason.

A score is the logarithm of an upper bound, or minus that of a lower one, so a gain of 0.01 is 1% of the
bound. Work is in estimated seconds, and a share is of this engine's budget.
"""

# Refining one barrier
NOTHING = 50.0  # the score of a lower bound of zero
TRIVIAL = -0.002  # an upper bound with a higher score is 1 but for the margins
NO_GAIN = 0.004  # less is within what the margins cost
SMALL_GAIN = 4 * NO_GAIN  # not worth another step, unless it may decide a threshold
LEAST_MARGIN, USUAL_MARGIN = 1e-4, 2e-3  # of the bound, for rounding; a hundredth of the loss lies between
LARGEST_MARGIN = 3e-2  # a solver that needs more has not converged
FIRST_PAYOFFS = {"split": 3.0, "raise": 0.08, "edges": 1.0}  # expected gain for work: knots usually pay best
GROWTH = 1.9  # of the number of cells in one step, so that all earlier steps together cost about one more
LAST_GROWTH = 3.2  # in the step that uses up the budget; knots placed further ahead are guesses
MOST_STEPS = 40  # which doubling work never reaches, but moving walls might
MOST_DEGREE = 24  # beyond it, floats cannot hold the monomials of a certificate
MOST_FAILURES = 3  # steps in a row without a gain: one for each move
MOST_TRIVIAL_STEPS = 7  # enough for each move to be tried twice
FEW_STATES = 5  # with more, only quadratic barriers are affordable on a grid
FEWEST_FOR_SPARSE = 4  # states; with fewer, the cells of a grid gain more than an ellipsoid does

# Choosing the next refinement
SIDE_BY_SIDE = 2  # jobs, however many cores there are, so that the order of outcomes is always the same
OTHER_TEMPLATE_WEIGHT = 0.6  # the first template usually wins
SECOND_METHOD_WEIGHT = 0.2  # the reduction method seldom beats a static barrier
TRIAL_SHARE = 0.02  # which a refinement gets before it is compared with the others
TRIVIAL_STEPS = 5  # without a bound below 1, after which a refinement gives way to one that has a good bound
UPPER_STEPS_FIRST = 3  # the lower bound takes its witness from an upper bound, so a few of those go first
RAREST_LOWER = 1e-7  # a polynomial cannot resolve less, next to values of 1
NEAR_ENOUGH = 1.15  # an interval this narrow from another engine is seldom improved

# Paying for it
OVERDRAFT = 2.2  # budgets that a first bound may take, which is still within the search's backstop
SMALL_OVERDRAFT = 4.0  # the same for a budget within that of `quick`, since small programs are overestimated
PICOS_SLOWDOWN = 10.0  # against the structured solver, on the small programs that picos can do at all
SETS_SHARE = 0.05  # for splitting the sets into pieces, which every check repeats
PILOT_SHARE = 0.3  # more would leave no time to solve
STATING_SHARE = (
    0.15  # for stating one program, which the check repeats and which is a small part of solving it
)
FREE_STATING = 0.2  # the work of stating a program that is too little to count
STATING_IN_ESTIMATE = 0.2  # the part of a program's own estimate that is for stating it
FREE_PREPARING = 1.0  # the work of the sets and the pilot that the promise of an effort leaves room for
MOST_UNKNOWNS = 6000  # the solver's dense matrix of that size fills the memory of one job
WORTH_SENDING = 0.18  # a job's work that outweighs sending it to a worker that is ready
WORTH_STARTING = 0.7  # the work in such jobs that outweighs starting the workers
WORTH_GUARDING = 4.0  # a job's work from which it runs in a worker even on one core, where it can be stopped

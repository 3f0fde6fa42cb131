"""Every numerical tolerance, with its reason. Sizes, limits and statistical levels are not here."""

# Arithmetic
TINY = 1e-300  # keeps a divisor from being zero, and changes no other
NEAREST_EDGE = 1e-15  # the least distance from 1 at which a probability's log-odds are accurate
INSIDE_LIMITS = 1e-12  # of a bounded coefficient's range, so that its transform is finite
LEAST_VARIANCE = 1e-14  # beside the largest: a direction with less does not vary at all
ROUNDING = 1e-11  # a relative change that arithmetic alone can cause
CANCELLED = 1e-10  # of two variances: what is left when two rates are equal by construction
NEGLIGIBLE = 1e-9  # a difference between sums over many rows that no table would show
HALF_PRECISION = 1e-8  # the digits left after solving a system or reading a number from text
WHOLE_FUZZ = 1e-10  # added before rounding down, so that a whole number stays one, as in R's seq
EQUAL_DECIMALS = 9  # numbers that are equal by construction, such as whitened ones, agree to these
SUM_ROUNDING = 4e-15  # of a log-likelihood, which two orders of summing can differ by

# Ranks and spans
SINGULAR = 1e-12  # an eigenvalue or singular value, over the largest, that rounding can give
COLLINEAR = 1e-11  # of a column's norm; a cubic in a year near 2020 leaves about 1e-8
SPANNED = 1e-9  # of a column's size: if other columns leave no more of it, it repeats them
REPRODUCED = 1e-5  # the same between two designs, each whitened apart to mean square 1
NO_SPREAD = 1e-6  # a variation, beside the values' scale, that makes no further distinct value
ABSORBED = 1e-6  # a share of a score's variance so small that the coefficients explain it all
RIDGE_PENALTY = 1e-7  # of a Gram matrix's diagonal, which makes it invertible and costs no accuracy
JITTER = 1e-15  # of a matrix's trace, which lets Cholesky's method through
STEP_RIDGE = 1e-14  # the same for a step, by block, where it also holds back what has run off
LEAST_CURVATURE = 1e-16  # and for a block with no information at all
LEAST_RETAINED = 1e-7  # of the information, so that a step along a ridge is finite

# Numerical derivatives
CENTRAL_STEP = 1e-5  # for a central one, whose error grows with its square
LONG_STEP = 1e-4  # where rounding is large, as in the log-odds of a rate near 1
CURVATURE_STEP = 1e-3  # for the slope of a curvature, whose rounding is differenced once more
NO_SLOPE = 1e-8  # of a quantity that does not depend on a direction: rounding, over a long step
RIDGE_SLOPE = 1e-5  # the same along a direction that is known only as well as the maximum is
SLOPE_DECIMALS = 8  # two numerical derivatives of one function agree to these
SMOOTH = 1e-2  # the part of a slope that may change with the step, short of a jump
NO_JUMP = 1e-3  # in a whitened column, over a variable's whole range
SHARPEST = 1e-8  # of a prior's scale, over which its corner is rounded in the end

# Log-likelihoods
FINAL_GAIN = 1e-10  # ends a fit; with more left, a boundary would not yet show
INTERIOR_GAIN = 1e-8  # ends a climb under the weak prior, which has no boundary to show
NO_GAIN = 1e-6  # a change that a converged search can leave, and so counts as none
SCREENING_GAIN = 1e-4  # stops a climb that only chooses which start to finish
SAME_OPTIMUM = 2e-3  # between two starts that were stopped at the screening gain
SAME_MAXIMUM = 5e-3  # between two fits, each of which may have merged such starts
SLIGHT_GAIN = 1e-2  # too little to move a test or a limit
GAIN_DECIMALS = 2  # optima that agree to these differ by a slight gain at most

# Ending other iterations
LAST_GAIN = 2e-9  # of a quasi-Newton step, after which the next would be below the final gain
MODE_GAIN = 1e-18  # of the effects' mode, since gradients that rest on it are differenced
SOLVED = 1e-16  # the share of a linear system's gain that conjugate gradients may leave
ROUGHLY_SOLVED = 1e-2  # the same far from the mode, where another Newton step will follow
LIMIT_ERROR = 2e-3  # of a profile limit, in standard errors; a last Newton step then squares it
PREVALENCE_MISS = 1e-6  # from the value at which the prevalence is held; no table shows it
SETTLED_LOG_ODDS = 1e-2  # a step of a working regression, far below its standard errors

# What a maximum determines
LEAST_SD = 2.5e-4  # of the outcome's own; without a floor, a collapsing SD would never stop
AT_EDGE = 1e-6  # a probability that the optimiser has left this near 0 or 1 is on its way there
FLAT = 1e-6  # a fraction of information retained that counts as none
NO_ROWS = 1e-6  # expected rows, too few to inform a coefficient
NO_INFORMATION = 1e-9  # for each row, below which a direction is left open
SUBSPACE_ERROR = 1e-4  # the part of a unit vector that falls in an estimated subspace by error
NO_COMPONENT = 1e-6  # the same for a subspace that the design alone gives
SADDLE = 1e-3  # a negative fraction of information too large for an unfinished climb to explain
PRIOR_CURVATURE = 1e-2  # the scale beside which a prior's precision is judged to be zero
PRIOR_INSET = 1e-5  # of a Uniform prior's scale: its walls give a little, so stand this far inside
TIED_DECIMALS = 4  # two classes' mean responses that agree so far are equal, as at a boundary

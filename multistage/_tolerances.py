"""Every numerical tolerance, with its reason. Sizes, limits and statistical levels are not here."""

# Log-likelihoods
NO_GAIN = 1e-6  # a change that a converged search can leave, and so counts as none
MISSED_MAXIMUM = 0.01  # a gain over the fit that a profile's rounding does not explain

# Directions of the coefficients, whose columns have mean square 1
DIFFERENCE_STEP = 1e-4  # short enough for a curved ridge to look straight
NO_SLOPE = 1e-8  # of a quantity that does not depend on a direction: rounding, over that step
RIDGE_SLOPE = 1e-5  # the same along a direction that is known only as well as the maximum is
SUBSPACE_ERROR = 1e-4  # the part of a unit vector that falls in an estimated subspace by error
NO_COMPONENT = 1e-6  # the same for a subspace that the design alone gives
SADDLE = 1e-3  # a negative fraction of information too large for an unfinished climb to explain
PRIOR_CURVATURE = 1e-2  # the scale beside which a prior's precision is judged to be zero
AT_PRIOR_LIMIT = 1e-5  # of a Uniform prior's width, since the search stops just inside its limits

# Data
COVARIATE_DECIMALS = 9  # whitening can leave equal covariates different beyond these

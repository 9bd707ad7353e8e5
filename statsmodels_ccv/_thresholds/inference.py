"""Tolerances and limits of standard errors and tests.

Several compare a variance with its yardstick, which `Covariance.yardstick` explains.
"""

ZERO_VARIANCE = 1e-14
"""A variance under this share of its yardstick is only rounding error.

A variance is a sum of products of about the yardstick's size, each good to 1e-16 of it.
"""

SMALL_VARIANCE = 1e-6
"""A variance under this share of its yardstick is too small to be an accident of sampling.

Either it is zero by construction, or its rows vary much less than the others.
"""

RESIDUAL_ROUNDING = 0.02
"""The share of `Solution.floor` that rounding can leave in the residuals along one regressor.

That floor bounds the whole vector of residuals, with a wide margin. This share of it is about ten
units in the last place of the outcome's length.
"""

NEWTON_STEPS = 10
"""A standard error under this many of the optimiser's next step may be no more than its error."""

NEGLIGIBLE_LOADING = 1e-6
"""A combination under this share of its terms' sizes has cancelled, but for rounding."""

REDUNDANT_RESTRICTION = 1e-14
"""Restrictions are redundant if their correlation matrix has an eigenvalue under this."""

IMPLIED_VALUE_RTOL = 1e-6
"""How far, as a share of itself, a redundant restriction's value may be from what the others imply.

It allows for the digits lost in solving for that value.
"""

IMPLIED_ZERO_TOL = 1e-9
"""The same for a value of 0, as a share of the hypothesis' largest value, so in any units."""

SINGULAR_COVARIANCE = 1e-10
"""The covariance of whitened restrictions is singular if its eigenvalues' ratio is under this."""

WHITENING_ERROR = 1e-15
"""The relative error of whitening, for each unit of the restrictions' condition number."""

SINGULAR_CORRELATION = 1e-13
"""For each of its rows, the singular value under which a correlation matrix has no inverse."""

SINGULAR_WISHART = 1e-12
"""A joint test has no degrees of freedom if its expected covariance is as near singular as this."""

PERFECT_FIRST_STAGE = 1e-20
"""A first stage is exact if its residual variance is under this share of what it explains."""

FULL_LEVERAGE = 1 - 1e-10
"""A row whose leverage is over this is fitted exactly, and so has no residual."""

IMPLICIT_CONSTANT = 1 - 1e-10
"""The regressors add up to a constant if they explain over this share of a column of ones."""

SAME_ESTIMATE_IN_ERRORS = 0.01
"""Two solutions of least squares are the same if they differ by this many standard errors."""

SAME_ESTIMATE = 1e-6
"""They are also the same if they differ by this share of the estimate, as in an exact fit."""

SAME_AS_ZERO = 1e-10
"""An estimate under this share of the largest one is 0, for that comparison."""

CHANCES_SUM = 1e-6
"""How far from 1 the arms' chances may add up, since users round them."""

SMALL_STRATA_SHORTFALL = 0.07
"""A stratified variance that is too low by more than this share gets a warning.

With its normal critical value, a 5% test then rejects about 6.5% of true nulls.
"""

LEAST_MONTE_CARLO_ERROR = 0.001
"""The smallest relative error that a table reports, since less would print as 0.0%."""

SATTERTHWAITE_BLOCK = 2**20
"""How many numbers Satterthwaite's df may hold at once, for a block of contrasts: 8 MB."""

MOST_PREDICTION_WORK = 1e9
"""The products, about a second's, beyond which predictions share one Satterthwaite df."""

SEED_LIMIT = 2**32
"""A seed that is drawn from a user's generator is below this, so that it is short to print."""

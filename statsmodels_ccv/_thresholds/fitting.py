"""Tolerances for whether a fit has converged and is identified, and steps for its derivatives."""

UNSOLVED_SCORE_STATISTIC = 0.01
"""A score statistic above this puts the solution over a tenth of a standard error away."""

EXACT_FIT_TOLERANCE = 1e-10
"""A fit whose errors are shorter than this share of the outcome's length is exact."""

SINGULAR_CONDITION_NUMBER = 1e14
"""Above this, a matrix scaled to a unit diagonal has an inverse with under two correct digits."""

UNIDENTIFIED_EFFECT_TOLERANCE = 1e-6
"""A new row's sum of absorbed effects is arbitrary if renormalising them moves it by more.

The trial renormalisation is of order 1, and moves an identified sum by the solver's error alone.
"""

NO_CURVATURE = 1e-8
"""A row's observed curvature under this share of the expected one is 0 but for rounding."""

MANY_FLAT_ROWS = 1e-4
"""A larger share of rows without curvature is the link's doing: chance gives about 1e-8."""

LARGEST_SQUARED_RESIDUAL = 1e10
"""The most that a squared working residual may be, as a multiple of the usual one.

A row can have a score but no curvature. Giving it just enough to meet this limit adds under 1e-10
to the total, and keeps its residual small enough to cost a regression only five digits.
"""

LARGE_REGRESSOR = 1e3
"""With values above this, a step of 1 in a coefficient overflows the exponential of the index."""

STOCK_STARTING_SLOPE = 0.001
"""statsmodels starts each slope of a Poisson regression here."""

FARTHEST_START = 20
"""How far those slopes may move a row's index before we start from slopes of 0 instead.

Newton's method brings an index that is too high down by about 1 a step, and statsmodels takes 35.
"""

# A dummy for each T rows biases a binary model's slopes by about 1/T, and doubles them if T is 2.

FEW_ROWS_PER_DUMMY = 10
"""With no more observations than this for each dummy, the bias is about a tenth or more."""

MANY_DUMMIES = 10
"""With fewer dummies than this, the bias is small beside the standard error of so few rows."""

RARE_DUMMY = 0.2
"""One of many units' dummies marks under this share of the rows. A commoner one is a covariate."""

# Under separation the scores vanish, yet each Newton step still moves some row's index by about 1.

DIVERGING_INDEX_STEP = 0.5
"""A further Newton step that moves an index this far, half of that 1, shows separation."""

DIVERGING_INDEX_SHARE = 1e-3
"""The share of the largest index that is allowed on top, for an index in large units."""

DIVERGING_COEFFICIENT_STEP = 0.1
"""The warning names each coefficient whose own part of that step moves an index this far."""

# Central differences are most accurate for a step near the cube root of the machine's precision.

INDEX_STEP = 1e-5
"""The step in a linear index, which has no units."""

FIRST_RELATIVE_STEP = 1e-6
"""The first step tried in a GMM parameter, as a share of its value."""

FIRST_STEP_AT_ZERO = 1e-12
"""The first step tried in a parameter that is 0. It is small, since the units are not known."""

TARGET_MOMENT_CHANGE = 1e-5
"""The step is rescaled until it moves the moments by about this share of their size."""

ACCEPTED_MOMENT_CHANGE = (1e-6, 1e-4)
"""A step that comes within a factor of ten of that target will do."""

LEAST_MOMENT_CHANGE = 1e-11
"""A smaller change may be all rounding. Counting it as this lets a step grow a millionfold."""

SHRINKAGE_AFTER_OVERFLOW = 1e-6
"""The factor on a step at which the moments were not finite."""

MOST_STEP_TRIALS = 8
"""The search ends here, since the moments may not depend on the parameter at all."""

SUSPECT_CONDITION_NUMBER = 1e10
"""The condition number of the estimates' correlations above which collinearity is looked for.

Collinear columns give about the reciprocal of the rounding error. A false alarm only costs one pass
over the rows.
"""

# Likelihood models whose sums are taken in blocks of rows.

FEWEST_ROWS_TO_DIVIDE = 100_000
"""With fewer rows, blocks save too little time to give up statsmodels' own rounding."""

CLEAR_RANK_PER_ROW = 1e-15
"""Times the rows, the ratio of least to largest singular value above which the rank is clear.

statsmodels' strictest test of rank has the machine's precision here, under a quarter as much.
"""

DEVIANCE_SETTLED = 1e-8
"""statsmodels' default for the change in a GLM's deviance at which its iterations stop."""

# Iteratively reweighted least squares with absorbed effects.

MOST_STEPS = 100
"""The default limit on the steps, as for statsmodels' GLM. A fit seldom takes over 15."""

INDEX_SETTLED = 1e-7
"""A Newton step that moves no index by more than this share leaves an error far smaller still."""

STEP_TOO_SMALL_TO_JUDGE = 1e-4
"""A step under this share of the index changes the deviance by little more than its rounding."""

MOST_HALVINGS = 30
"""A step that is still no good at a billionth of its length does not lead uphill."""

LEAST_CURVATURE_SHARE = 0.05
"""The least weight of a row in a step, as a share of its expected curvature.

A smaller share is nearer to Newton's method, but lets the first steps overshoot by more.
"""

SAME_WEIGHTS = 1e-10
"""If the last step changed no weight by more than this share, its projection is the final one."""

NET_OF_EFFECTS = 1e-8
"""A regressor is net of the effects once they explain under this share of its length."""

MOST_SIGNED_STEPS = 500
"""Getting there under negative curvatures takes tens of steps, unless the maximum is a ridge."""

MOST_SWEEPS = 50
"""The sweeps that find starting values end here, having cost about as much as the exact steps."""

SLOWEST_SWEEP_RATE = 0.9
"""Once a sweep changes the means by over this share of what the last did, exact steps gain more."""

SWEEPS_THAT_DEMEAN = 3
"""After so many sweeps the weights change too little for the regressors to need demeaning again."""

LONGEST_ROUGH_STEP = 3
"""A sweep does not check the deviance, so it moves no index further than this."""

NEARLY_SETTLED_SWEEP = 0.01
"""If the last sweep moved no index by more than this, its means are a start as they stand."""

# The search for separation, whose combinations of the columns are of order 1.

DETERMINED_INDEX = 1e-9
"""A smaller value of a combination is 0 but for rounding. A false alarm only costs time."""

SEPARATION_ROUNDING = 1e-10
"""A residual of 0 may have the wrong sign by this much, from the effects' solver.

It is under `DETERMINED_INDEX`, since a row whose regressor is that small leaves such residuals.
"""

CLEAR_GAP = 1e-4
"""A residual above this is so far beyond `SEPARATION_ROUNDING` that it proves a row to overlap."""

SAME_SUM_OF_SQUARES = 1e-12
"""A sum of squares that rises by less than this share has changed by rounding alone."""

MOST_SEPARATION_STEPS = 500
"""A round seldom takes over 10 steps, or some tens if thousands of levels are all separated."""

FEWEST_ROWS_TO_SAMPLE = 5000
"""With fewer rows, a search of them all costs little more than that of a sample."""

SAMPLED_SHARE = 1 / 32
"""Searching this share of the rows costs less than one regression on them all."""

FEWEST_SAMPLED_ROWS = 1500
"""A smaller sample would too often fail to identify the regressors and the periods' effects."""

SAMPLED_ROWS_PER_LEVEL = 100
"""So many of a level's rows nearly always overlap, so more would add little."""

SUSPECT_ERROR = 1e-7
"""statsmodels' Newton and IRLS stop once they fit a separated row more closely than this."""

SUSPECT_VARIANCE = 1e6
"""A separating coefficient's variance, times its column's sum of squares, is then above this."""

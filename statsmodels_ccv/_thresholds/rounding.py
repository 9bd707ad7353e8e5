"""Tolerances that tell rounding error from a real difference, and so decide ranks.

A float64 holds about sixteen digits. Each tolerance is relative to the size that its docstring
names, so that none depends on a variable's units.
"""

# The rank of a design. Singular values are those of its columns scaled to unit length.

COLLINEAR = 1e-11
"""A singular value under this share of the largest marks an exact collinearity. Rounding in the QR
factorisation of millions of rows stays below it."""

COLLINEAR_AFTER_ABSORBING = 1e-9
"""`COLLINEAR` for columns whose effects were removed by iteration, which leaves larger errors."""

OUTSIDE_NULL_SPACE = 1e-7
"""A coefficient is identified if its part in the design's null space is shorter than this."""

NULL_SPACE_ERROR_FACTOR = 30
"""The null space is known only to within this multiple of the largest singular value dropped."""

QR_ERROR = 1e-13
"""The error that the QR factorisation leaves in a column, as a share of its original length."""

ABSORBING_ERROR = 1e-11
"""The error that removing fixed effects by iteration adds to a singular value."""

FITTED_VALUE_ERROR = 1e-14
"""The error in a fitted value, as a share of the terms that were added up to make it."""

WELL_ABOVE_COLLINEAR = 1e-5
"""If a singular value below this is kept while another is dropped, no clear gap separates them, and
the columns may only be badly scaled."""

WELL_CONDITIONED_GRAM = 1e-4
"""Cross-products keep twelve digits if their least eigenvalue exceeds this share of the largest."""

SAFE_LENGTHS = (1e-100, 1e100)
"""Columns whose lengths lie in this range can be squared without overflow or underflow."""

ESTIMABLE = 1e-6
"""A contrast is estimable if its part in the null space is under this share of its size."""

# Data that were stored in single precision

FLOAT32_ERROR = 1e-7
"""The relative length of a float32 column's rounding errors, with room for a few operations."""

FLOAT32_LARGEST_EXACT_INTEGER = 2**24
"""A float32 holds every whole number up to this one exactly."""

SHORT_MANTISSA_BITS = 18
"""A number that needs at most this many of a float32's 24 bits, as 0.25 does, was not rounded."""

PART_OF_COLLINEARITY = 0.01
"""A column takes part in a near-collinearity if its weight exceeds this share of the largest."""

NEARLY_PARALLEL = 1e-3
"""A second singular value this small means that the columns barely vary, as a year's powers do."""

# Fixed effects

REGRESSOR_ABSORBED = 1e-10
"""The effects explain a regressor entirely if they leave at most this share of its length."""

SURELY_ABSORBED = 1e-12
"""What is left below this share of a column's length is rounding beyond doubt. The outcome is held
to it, since an outcome may be shifted far more than a regressor."""

EFFECTS_CONVERGED = 1e-12
"""Conjugate gradients stop at a residual of this length, for a column of length 1."""

PRECONDITIONER_RIDGE = 1e-10
"""Added to the unit diagonal of the effects' singular equations, so that they can be factored."""

REDUNDANT_EFFECT = 1e-9
"""A combination of dummies adds nothing if other effects leave under this share of its square."""

EMPTIED_LEVEL = 1e-10
"""A level lies wholly in one cluster if under this share of its weight lies outside it."""

LANCZOS_CONVERGED = 1e-8
"""Lanczos's method stops when half as many steps again change its result by under this share. The
error that remains is far smaller, since it falls geometrically."""

LANCZOS_EXHAUSTED = 1e-12
"""It has found all that matters when a vector of length 1 adds a direction shorter than this."""

EXPANDED_VARIANCE_ERROR = 1e-6
"""Weighted CR2 with very many effects is refused if rounding moves a variance by this share."""

CLUSTER_MEANS_FITTED = 1e-11
"""A model has cluster effects if it leaves under this share of the sum of squares of a column that
is constant in each cluster."""

CLUSTER_MEANS_NEARLY_FITTED = 1e-3
"""If it seems to leave more than this share, rounding is not the cause, and the rows need not be
read again to find the share exactly."""

# Instruments

NOT_PREDICTED = 1e-11
"""The instruments do not predict a regressor if its fit is under this share of its length."""

IN_INSTRUMENTS_SPAN = 1e-9
"""A column is a combination of instruments if they leave under this share of its length."""

# Parts of an orthonormal design, whose whole x'x is the identity

SINGULAR = 1e-10
"""An eigenvalue below this counts as 0, in cross-products that are scaled to be about 1."""

DIRECTION_MOVES_COEFFICIENTS = 1e-6
"""A direction matters if it moves coefficients by this share of their own scale."""

COEFFICIENT_UNMOVED = 1e-7
"""An entry of such a direction that is below this share of its coefficient's scale is set to 0."""

# Covariances whose meat is a difference

NEGATIVE_BY_ROUNDING = 1e-13
"""A sandwich's variance may fall below 0 by this share of what the meat's largest entry would give.

The meat's own diagonal is no yardstick: where its terms cancel, that is rounding error too.
"""

NEGATIVE_EIGENVALUE = 1e-12
"""A matrix is indefinite if an eigenvalue is below 0 by more than this share of the largest."""

NO_PERIOD_SHOCKS = 1e-12
"""The periods' scores cancel if their sum of squares is under this share of the robust variance."""

# The basis in the treatment, for ccv-analytic

COLLINEAR_POWERS = 1e-11
"""Powers of doses are collinear in the whole sample if their scaled cross-products have an
eigenvalue below this. It is under `SINGULAR`, because high powers are truly close to each other."""

COLLINEAR_POWERS_IN_CELL = 1e-9
"""The same in one cluster's arm, as a share of its largest eigenvalue."""

LEVERAGE_OF_ONE = 1e-6
"""A row whose leverage is within this of 1 is fitted exactly, and has no residual."""

CONSTANT_IN_ALL_CLUSTERS = 1e-12
"""A function of the standardised treatment is constant if its variance in clusters is below it."""

CONSTANT_IN_ONE_CLUSTER = 1e-9
"""A cluster has only one treatment if its spread is under this share of the average cluster's."""

# Resampling tests

ZERO_VARIANCE = 1e-14
"""A variance is 0 if it is under this share of the one that the outcome's mean square gives."""

ZERO_JOINT_VARIANCE = 1e-12
"""`ZERO_VARIANCE` for the least eigenvalue of several restrictions, which is less accurate."""

ASSIGNMENT_EXPLAINED = 1e-12
"""Other regressors explain a permuted treatment if they leave under this share of its square."""

SAME_TREATMENT = 1e-10
"""Values of a treatment are compared after rounding to this share of the largest."""

SAME_STATISTIC = 1e-9
"""A replicate within this share of the sample's statistic counts as being as large."""

ZERO_STATISTIC = 1e-10
"""A test statistic below this is 0, as it often is with a 0/1 outcome, so every replicate is as
large. Otherwise the rounding errors of replicates that are 0 too would decide the p-value."""

NO_SPREAD = 1e-20
"""Menzel's row or column effects are 0 if their variance is under this share of the rest."""

LARGEST_LOG = 700
"""The exponential of a number much above this overflows."""

# The Conley-Taber test

PATH_FITTED_EXACTLY = 1e-8
"""A model fits a path of the treated cells exactly if it leaves under this share of its square."""

PART_OF_OWN_PATH = 1e-5
"""Such a path, of length 1, involves a cluster if its part there is longer than this."""

NEGLIGIBLE_CELL = 1e-6
"""An untreated cell with under this share of the mean weight counts as empty. Such are a
likelihood's separated cells, whose residuals mean nothing."""

NO_NOISE = 1e-14
"""A cluster's residuals are rounding error if their squares are under this share of the usual."""

EFFECT_CANCELS = 1e-5
"""A cluster's or a period's effect cancels from an estimate if the influences of its cells add up
to under this share of all the cells' absolute influence."""

# The canonical order in which clusters and rows are resampled

TIED_SUMS = 1e-9
"""Two clusters' sums tie if they differ by under this share of the average. That is well above the
error in residuals, and so small that continuous outcomes seldom tie by chance."""

TIED_RESIDUALS = 1e-11
"""Two rows' residuals tie if they differ by under this many standard deviations. It is below
`TIED_SUMS`, because rows are many, and so lie closer together by chance."""

NO_SIGN = 1e-6
"""A standardised statistic that is smaller than this may be 0, so that its sign means nothing."""

ROW_ORDER_DECIMALS = 7
"""Rows are put in order for a permutation test by this many decimals of the scaled residual."""

SAME_CHORD = 1e-12
"""Distances that differ by this many of the Earth's radii, some microns, are equal. So the places
of a grid that are exactly the cutoff apart all count as within it."""

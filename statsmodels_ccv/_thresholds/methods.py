"""The estimators' tuning constants: choices of ours that the papers leave open.

``docs/methods`` states the rules that they enter.
"""

# ccv-analytic

MAX_EXTRAPOLATION_NOISE = 8
"""How many times noisier than its plain sum a cluster's extrapolation to the average dose may be
before it is shrunk. Shrinking errs towards the cluster variance."""

MATERIAL_VARIANCE_RATIO = 1.1
"""A dose's higher powers are used if they raise the variance by more than this factor. They are
noisier, so a smaller difference is put down to chance."""

MAX_DOSE_ORDER = 3
"""Each regressor in a dose, such as its square, adds a degree to the basis, up to this many. Higher
powers would need very large clusters."""

FEW_UNITS_PER_EFFECT = 50
"""With fewer rows or units for each fixed effect, fitting the effects shrinks the squared residuals
by over 2%, which is corrected."""

LEVERAGE_POWER = 1.5
"""The variance of a cluster's score goes with its partial leverage if its rows are independent, and
with the square if they move together. This power lies halfway between."""

ENOUGH_EFFECTIVE_CLUSTERS = 20
"""With this many effective clusters, no warning is given that clusters are uneven."""

EVEN_ENOUGH_SHARE = 0.5
"""Nor is one given if the effective clusters are at least this share of the actual ones."""

# Jackknives

HIGH_LEVERAGE = 0.5
"""Only a cluster with a total leverage of 1 or more can alone identify a coefficient. Those above
this safe margin are examined; as leverages add up to the rank, they are few."""

JACKKNIFE_ERROR = 0.005
"""A likelihood's jackknife stops refitting once the other clusters could change no standard error
by this share. It is half of the 1% that is promised, since it is an estimate."""

NOTABLE_JACKKNIFE_ERROR = 0.05
"""If the limit on refits may leave a standard error off by more than this share, it warns. That
estimate is several times the true error, which is then about 1%."""

FEWEST_REFITS = 2
"""If any cluster is refitted, so many are, to learn how far a first Newton step errs."""

LARGE_FIRST_STEP = 0.3
"""So is any cluster whose first step is this many standard errors, as that of one without which the
fit separates would be. A coefficient has at most eleven such clusters."""

ALL_REFITTED_CLUSTERS = 30
ALL_REFITTED_ROWS = 2000
"""With no more clusters and rows than these, refits are so cheap that all are made."""

MOST_DENSE_EFFECTS = 300
MOST_DENSE_ENTRIES = 2e7
"""Absorbed effects are refitted as dense columns, if they and their entries are at most so many.
More are projected out of each step."""

MOST_PROJECTED_ROWS = 2e7
PROJECTED_REFITS = (50, 500)
"""Such a refit costs about as much as the fit. So they end once they have read this many rows in
all, but not before the first of these counts, nor after the second."""

SETTLED_STEP = 0.001
"""A refit ends with a Newton step below this share of the change. It errs by about its square."""

MOST_JACKKNIFE_STEPS = 25
"""A refit that needs more steps diverges. Under separation the steps are about equal, so this must
stay well below 1 / `SETTLED_STEP`."""

MOST_JACKKNIFE_HALVINGS = 20
"""A step that still overshoots at a millionth of its length is given up."""

NEGLIGIBLE_JACKKNIFE_VARIANCE = 1e-6
"""A variance below this share of that under independence is not worth a refit."""

# Two-way clustering

NOTABLE_REPAIR = 0.001
"""Dummies are blamed for a repair only if it raises a slope's standard error by over this share,
since less would print as 0.0% or 0.1%."""

MAX_AUTOCORRELATION = 0.97
"""Andrews' rule for the lags diverges at a unit root, so AR(1) coefficients are capped at this."""

MATERIAL_PERSISTENCE = 0.05
"""Period shocks are said to persist only if adjacent periods add over this share to a variance."""

PERSISTENCE_CRITICAL_VALUE = 1.645
"""They must also pass a one-sided test at 5%, whose normal critical value this is."""

# Conley's standard errors

FEW_REGIONS = 10
"""With fewer independent regions than this a fit warns, as it does with fewer clusters."""

FEW_REGIONS_OF_A_COEFFICIENT = 3
"""A regressor whose variation lies in fewer regions is as if one or two clusters were treated."""

# Inverting a resampling test

BRACKET_GROWTH = 1.5
"""The hypothesis moves away from the estimate by this factor until it is rejected. Short steps are
less likely to jump over a rejected stretch."""

UNBOUNDED_STANDARD_ERRORS = 1e3
"""If a hypothesis this many standard errors away is still accepted, the interval is unbounded."""

BISECTIONS = 45
"""Halvings of the bracket, which find the interval's end to about thirteen digits."""

MOST_BRACKET_REFITS = 8
"""Where each hypothesis takes a refit, the search for a rejected one ends after so many. It is then
17 times as far from the estimate as a linear model's interval would reach."""

REFITTED_END_ERROR = 1e-5
MOST_ROOT_REFITS = 25
"""Such an end is found to this share of that reach, by about five more refits. Even bisection would
need fewer than the limit."""

SURELY_ACCEPTED = 1.0
"""The margin of a hypothesis that cannot be rejected, or not even fitted. Only its sign matters."""

# The Conley-Taber test

CONLEY_TABER_DRAWS = 50_000
"""The draws of the estimate's error. With so many, the seed moves an interval by under 1%."""

SIZE_DISCOUNT = 0.25
"""The share, in logs, of the noise due to a cluster's smaller size that is not scaled away. With
none, intervals for the largest states of a survey covered 0.93; with this, 0.95 to 0.96."""

MOST_SIGNED_SCORES = 32
"""The largest scores are given random signs one by one. The sum of the others is drawn as normal,
which it nearly is, so that the draws take no longer with many clusters."""

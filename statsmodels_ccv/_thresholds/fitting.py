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

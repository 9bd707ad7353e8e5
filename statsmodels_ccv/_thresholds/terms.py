"""What makes a term of a formula read as fixed effects, or a column as time. All are our own."""

MANY_LEVELS = 10
"""A factor with more dummies than this is rarely the subject of a study."""

CALENDAR_YEARS = (1800, 2200)
"""Numbers that all lie in this range are read as years."""

STEP_SLACK = 0.1
"""How far a period may be from a whole step, as when months are written 2001.08, 2001.17, ..."""

FILLED_PANEL = 0.75
"""The share of all cells of a cluster and a level that is occupied, if the levels are periods.

Time since an event fills less of them, since each cluster is seen over another window.
"""

GLIMPSE_ROWS = 2000
"""About this many rows, spread through the data, settle most questions about a column."""

WHOLE_NUMBERS = 2**12
"""How many consecutive values of a regressor, such as a year, can be told apart as periods."""

NO_VARIATION = 1e-11
"""A sum of squared deviations below this share of the sum of squares is rounding error."""

SAME_MEAN = 1e-9
"""Two clusters' means that differ by less than this share of their size are one value."""

FEWEST_CLUSTERS = 3
"""A coefficient that rests on fewer clusters has no usable clustered standard error.

It applies to their count, and to their effective number.
"""

ENOUGH_TO_COMPARE = 2 * FEWEST_CLUSTERS - 1
"""With fewer clusters than this, no value of a regressor is the usual one."""

CELLS_AT_ONCE = 2**19
"""Blocks of rows grow with the number of cells that they are summed by, up to this many."""

WIDE_FRAME = 16
"""Beyond this many columns, taking rows of a whole frame beats taking them column by column."""

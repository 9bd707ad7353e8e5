"""Limits on how figures are printed, and on when a remark is worth making. None moves a figure."""

WIDTH = 78
"""The least width of a table and its notes, in characters: that of statsmodels' summaries."""

COLUMN_PADDING = 4
"""The spaces that a column of figures may gain in a narrow table. The names take the rest."""

USUAL_DECIMALS = 4
"""As in statsmodels' table of coefficients."""

MOST_DECIMALS = 8
"""Beyond this, leading zeros are hard to count, so a row is in scientific notation."""

SCIENTIFIC_FROM = 1e8
"""From this size on, digits are hard to count, so a row is in scientific notation."""

LARGE_FIGURE = 1000
"""From this size on, two decimals are enough, unless a standard error is below 1."""

MOST_LISTED = 8
"""The names or labels that a message quotes, so that it stays within a line or two."""

NOTABLE_SPLITTING_RATIO = 1.2
"""How many times ccv-analytic's standard error ccv's must be, for a note to explain the gap."""

FEWEST_CLUSTERS_FOR_SIGNS = 10
"""With fewer, two-point weights give at most 512 distinct replicates, so p-values are coarse."""

MOST_TICKS = 21
"""The periods of an event study that each get a tick: ten leads, ten lags and the event."""

MOST_LEVEL_YEARS = 12
"""With more ticks, labels as long as a year would touch, so they are turned on end."""

FEWEST_BINS = 20
"""With fewer, the few assignments of a small permutation test would share bars."""

MOST_BINS = 60
"""With more, a histogram's bars are too thin to read."""

HILL_AXIS_TOPS = (4, 8)
"""The least and the most that a Hill plot's axis reaches, so that the line at 2 stands clear."""

ROUNDING_IN_ERRORS = 1e-10
"""An estimate under this share of its standard error is rounding error, and may print as zero."""

FEWEST_FOR_SKEWNESS_TEST = 8
"""With fewer rows, statsmodels' test of normality is NaN, and warns."""

FEWEST_FOR_KURTOSIS_TEST = 20
"""With fewer rows, SciPy warns that the other half of that test is inaccurate."""

HELP_WIDTH = 92
"""The width of generated docstrings, which fit in 100 columns once ``help`` has indented them."""

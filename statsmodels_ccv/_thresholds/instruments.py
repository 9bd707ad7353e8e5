"""Tolerances and limits of the tests of instruments."""

MOST_BOOTSTRAP_CLUSTERS = 1000
"""Beyond this many clusters, the Anderson-Rubin replicates pool them at random into this many.

The time then stops growing. The 5% critical value of F(1, 999) is within 0.3% of its limit.
"""

REFERENCE_ANGLE = 0.6180339887
"""The angle from which roots are measured. It must not be one, so it is nothing special."""

NARROWEST_ARC = 1e-7
"""A piece of a confidence set, or a gap in it, is rounding error if it spans a smaller angle.

A repeated root is found to about 1e-8. A true piece spans about 1 / sqrt(G) or more.
"""

PLOT_MARGIN = 0.5
"""A plot of p-values goes beyond the confidence set's ends by this share of their distance."""

MOST_LISTED_PIECES = 4
"""A set has more pieces only where the p-value hovers about the level, so only its span prints."""

FEW_INSTRUMENTS = 3
QUICK_REPLICATES = 999
"""With more instruments than that, a summary's set uses so many replicates, to take seconds."""

MOST_INSTRUMENTS_IN_SUMMARY = 12
MOST_COLUMNS_IN_SUMMARY = 500
MOST_ENTRIES_IN_SUMMARY = 2e8
"""With more instruments, more columns to refit, or more entries in those columns, the test would
keep a summary waiting. The summary then only names it."""

NOTABLE_SHARE_FITTED = 0.15
"""Once a model uses this share of the degrees of freedom, an unclustered J or Sargan's statistic is
so inflated that a 5% test rejects 7% of true nulls."""

NO_FIRST_STAGE_RESIDUAL = 1e-7
"""A combination of endogenous regressors is among the instruments if they leave under this share
of its length. Absorbing several sets of effects leaves errors of up to a hundredth of this."""

NEARLY_EMPTY = 0.1
"""If every value is rejected at this level, a set is short because the instruments disagree."""

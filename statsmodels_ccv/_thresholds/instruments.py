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

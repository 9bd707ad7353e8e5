"""Rows reduced to sums that add across disjoint rows. NumPy and SciPy only."""

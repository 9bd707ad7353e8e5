"""Least squares from sums: the fit, its first stage, and refits that need no rows."""

"""Sums by cluster and treatment, which the causal estimators read."""

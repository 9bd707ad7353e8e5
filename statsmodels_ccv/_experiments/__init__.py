"""Randomised experiments, as weighted regressions with the right clusters."""

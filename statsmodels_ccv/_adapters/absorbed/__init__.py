"""Likelihood models with absorbed fixed effects: their fit, separation, models and results."""

"""The other models of ``statsmodels.formula.api``: its own numbers, with checked arguments."""

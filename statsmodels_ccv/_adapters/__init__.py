"""The statsmodels subclasses, and the only code that knows statsmodels' internals."""

"""Our subclasses of statsmodels' models."""

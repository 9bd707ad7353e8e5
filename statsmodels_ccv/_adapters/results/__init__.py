"""Our subclasses of statsmodels' results."""

"""Tables and plots that compare covariance types, or models."""

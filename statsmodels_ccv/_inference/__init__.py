"""From a fit and a covariance type's name to standard errors, tests and intervals."""

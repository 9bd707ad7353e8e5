"""From a fit and a covariance type's name to standard errors. It knows no statsmodels class."""

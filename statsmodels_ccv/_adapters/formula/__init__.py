"""From a formula and a data frame to a design matrix, under patsy or formulaic."""

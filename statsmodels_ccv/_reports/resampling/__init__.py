"""The results of bootstraps and permutation tests."""

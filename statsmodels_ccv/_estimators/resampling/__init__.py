"""What the bootstraps share, the wild bootstrap, and permutation tests."""

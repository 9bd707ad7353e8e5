"""Clustering by one column: the usual sandwich, CR2 and the jackknives."""

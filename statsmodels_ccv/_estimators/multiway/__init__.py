"""Clustering by several columns, or by pairs of units."""

"""The refits of absorbed effects that have too many levels to be made columns.

The results are those of the regression with dummies. The way to them is ours.
"""

"""Tests that are particular to instrumental variables, from sums by cluster."""

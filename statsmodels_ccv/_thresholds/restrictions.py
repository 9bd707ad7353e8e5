"""Tolerances for deciding whether the restrictions of a hypothesis agree with one another."""

IMPLIED_VALUE_RTOL = 1e-6
"""How far, as a share of itself, a redundant restriction's value may be from what the others imply.

It allows for the digits lost in solving for that value.
"""

IMPLIED_ZERO_TOL = 1e-9
"""The same for a value of 0, as a share of the hypothesis' largest value, so in any units."""

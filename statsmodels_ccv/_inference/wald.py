"""The part of the Wald test that the bootstrap tests share."""

from .._estimators.wald import independent_restrictions

__all__ = ["independent_restrictions"]

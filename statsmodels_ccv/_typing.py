"""Aliases that say what an array or an argument holds."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[Any]
"""An array of real numbers."""

Ints: TypeAlias = NDArray[Any]
"""An array of whole numbers: counts, positions, or codes of clusters."""

Mask: TypeAlias = NDArray[np.bool_]
"""An array that marks some rows, clusters or coefficients as True."""

ColumnsLike: TypeAlias = str | Sequence[str] | ArrayLike
"""Columns of the data as a caller gives them: by name, or as arrays, Series or a frame."""

CovType: TypeAlias = Literal[
    "nonrobust",
    "fixed scale",
    "HC0",
    "HC1",
    "HC2",
    "HC3",
    "HAC",
    "hac-panel",
    "hac-groupsum",
    "cluster",
    "cluster-crv2",
    "cluster-crv3",
    "cluster-jk",
    "cluster-hansen",
    "ccv",
    "ccv-analytic",
    "tscb",
    "twoway",
    "twoway-jk",
    "twoway-hac",
    "multiway",
    "menzel",
    "pigeonhole",
    "dyadic",
    "conley",
]
"""The name of a covariance type, in its usual spelling."""

DataLike: TypeAlias = Any
"""A pandas or Polars data frame, an Arrow table, or a dict of columns."""

Hypothesis: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]
"""Linear restrictions, written as for statsmodels' ``t_test``."""

Keywords: TypeAlias = Mapping[str, Any]
"""Options by name, as a caller gives them: not checked yet."""

RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
"""What ``rng`` may be: a seed, a generator of either kind, or None for fresh draws."""

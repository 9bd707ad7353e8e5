"""The same estimators on a Dask DataFrame, for data that do not fit in memory.

Each partition is reduced to sums, which the in-memory estimators then read. The work runs on
Dask's local scheduler, or on the ``distributed`` client if one has been started.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import patsy

from ._model import OLS as _OLS
from ._model import WLS as _WLS

if TYPE_CHECKING:
    import dask.dataframe as dd

__all__ = ["ols", "wls"]


def ols(
    formula: str,
    data: dd.DataFrame,
    *,
    absorb: str | Sequence[str] | None = None,
    drop_singletons: bool = False,
    eval_env: int = 0,
) -> _WLS:
    """Ordinary least squares on a Dask DataFrame. ``fit`` is as for `statsmodels_ccv.ols`.

    Parameters
    ----------
    formula : str
        A patsy formula. Categorical levels and stateful transforms are learnt from all partitions.
        Rows with missing values are dropped. Fixed effects may follow a bar, as in memory.
    data : dask.dataframe.DataFrame
        It is read several times, so ``persist`` it if it fits in the workers' memory.
    absorb : str or list of str, optional
        Columns of fixed effects.
    drop_singletons : bool
        As in memory. Each round of dropping reads the data once.
    eval_env : int
        How many frames above the caller's to look for the formula's variables.

    Examples
    --------
    >>> import dask.dataframe as dd, statsmodels.api as sm
    >>> from statsmodels_ccv import distributed
    >>> data = dd.from_pandas(sm.datasets.grunfeld.load_pandas().data, npartitions=4)
    >>> model = distributed.ols("invest ~ value + capital", data, absorb="firm")
    >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    >>> print(f"{res.bse['capital']:.8f}")
    0.05247240
    """
    environment = patsy.EvalEnvironment.capture(eval_env, reference=1)
    return _OLS.of(formula, data, None, absorb, drop_singletons, environment)


def wls(
    formula: str,
    data: dd.DataFrame,
    *,
    weights: str | None = None,
    absorb: str | Sequence[str] | None = None,
    drop_singletons: bool = False,
    eval_env: int = 0,
) -> _WLS:
    """Weighted least squares on a Dask DataFrame: as `ols`, with ``weights`` a column's name."""
    environment = patsy.EvalEnvironment.capture(eval_env, reference=1)
    return _WLS.of(formula, data, weights, absorb, drop_singletons, environment)

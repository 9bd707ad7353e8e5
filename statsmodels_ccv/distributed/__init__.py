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

    import statsmodels_ccv._interface as public

__all__ = ["ols", "wls"]


def ols(
    formula: str,
    data: dd.DataFrame,
    *,
    absorb: str | Sequence[str] | None = None,
    drop_singletons: bool = False,
    eval_env: int = 0,
) -> public.WLS:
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

    Returns
    -------
    OLS
        The model, not yet fitted. Its results have no residuals or fitted values.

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
) -> public.WLS:
    """Weighted least squares on a Dask DataFrame. ``fit`` is as for `statsmodels_ccv.wls`.

    Parameters
    ----------
    formula, data, absorb, drop_singletons, eval_env
        As for `ols`.
    weights : str, optional
        The name of the column of weights.

    Returns
    -------
    WLS
        The model, not yet fitted. Its results have no residuals or fitted values.

    Examples
    --------
    >>> import dask.dataframe as dd, statsmodels.api as sm
    >>> from statsmodels_ccv import distributed
    >>> data = dd.from_pandas(sm.datasets.grunfeld.load_pandas().data, npartitions=2)
    >>> distributed.wls("invest ~ capital", data, weights="value").fit().params.round(2).tolist()
    [122.39, 0.55]
    """
    environment = patsy.EvalEnvironment.capture(eval_env, reference=1)
    return _WLS.of(formula, data, weights, absorb, drop_singletons, environment)

"""The attributes by which the package maketables reads a result."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

from ..._reports.side_by_side.model_entries import ModelEntry
from ..._typing import Floats, Mask
from ..results.base import BaseResults
from .fit_statistics import fit_statistics, read_figure

_MAKETABLES = {
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "pseudo_r2": "prsquared",
    "ll": "llf",
    "llnull": "llnull",
    "aic": "aic",
    "bic": "bic",
    "df_model": "df_model",
    "df_resid": "df_resid",
    "fvalue": "fvalue",
    "f_pvalue": "f_pvalue",
    "deviance": "deviance",
    "null_deviance": "null_deviance",
}
"""The attribute of a result that holds each of maketables' statistics."""
_GO_BETWEENS = ("__getattribute__", "<genexpr>")
"""The frames between a reader and a result: statsmodels' wrapper, and the reader's own loop."""


class ForMaketables(BaseResults):
    """The attributes that maketables' plug-in format asks of a result."""

    def _shown(self) -> Mask:
        """The coefficients that a table shows: all but the fixed effects."""
        raise NotImplementedError

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values of the coefficients."""
        if _maketables_is_choosing_a_reader():
            raise AttributeError("maketables is to read this result by its plug-in attributes.")
        return super().pvalues

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": super().pvalues}
        for level in (95, 90):
            low, high = np.transpose(self.conf_int(1 - level / 100))
            columns |= {f"ci{level}l": low, f"ci{level}u": high}
        names = pd.Index(self._estimates().names, name="Coefficient")
        frame = pd.DataFrame({key: np.asarray(each) for key, each in columns.items()}, names)
        return frame[self._shown()]

    @property
    def __maketables_depvar__(self) -> str:
        return self._estimates().outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        clusters = self._inference.clusters if self._inference else ()
        entry = ModelEntry(self._estimates(), {}, self._shown(), clusters, {})
        return "+".join(entry.effects(entry.shown)) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str] | None:
        frame = getattr(self.model.data, "frame", None)
        return getattr(frame, "attrs", {}).get("variable_labels")

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        names = [name for name, _ in self._inference.clusters] if self._inference else []
        return {"vcov_type": self.cov_type, "clustervar": "+".join(names) or None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        keys = ["N", "n_clusters", "se_type", "r2", "r2_within", "pseudo_r2", "fstat_1st"]
        return [key for key in keys if self.__maketables_stat__(key) is not None]

    def __maketables_stat__(self, key: str) -> float | str | None:
        """The statistic that maketables calls ``key``, or None if this result has none."""
        clusters = dict(self._inference.clusters) if self._inference else {}
        if key == "se_type":
            label = self._inference.label if self._inference else self.cov_type
            return f"{label} by {' and '.join(clusters)}" if clusters else label
        if key == "n_clusters" and clusters:
            sizes = list(clusters.values())
            return sizes[0] if len(sizes) == 1 else "; ".join(f"{n:,}" for n in sizes)
        if key == "N":
            return fit_statistics(self).get("N")
        if key == "fstat_1st":
            return fit_statistics(self).get("First-stage F")
        return read_figure(self, _MAKETABLES[key]) if key in _MAKETABLES else None


def _maketables_is_choosing_a_reader() -> bool:
    """Whether the caller is one of maketables' readers, asking if a result is its kind.

    maketables 0.2 turns to the plug-in attributes only if no reader takes a result. Its reader for
    statsmodels takes any that has ``pvalues``, and shows neither effects nor clusters. A reader of
    ours could not be registered ahead of it, nor at all if maketables is imported after the fit.

    Only the reader's own look counts: code that it happens to run sees ``pvalues`` as usual.
    """
    module = sys.modules.get("maketables.extractors")
    if module is None:
        return False
    caller = sys._getframe(1).f_back  # Whoever asked for the property.
    while caller and caller.f_code.co_name in _GO_BETWEENS:
        caller = caller.f_back
    if caller is None:
        return False
    return caller.f_code.co_name == "can_handle" and caller.f_globals is vars(module)

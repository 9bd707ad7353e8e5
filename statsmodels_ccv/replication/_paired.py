"""How often tests reject a true null in paired experiments."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .. import paired_ate
from ._simulation import Run, rate, table

ROWS_PER_UNIT = 5


def replicate(design: tuple[int, int, bool], rng: np.random.Generator) -> dict[str, float]:
    """Whether each test rejects, in one experiment whose treatment has no effect.

    A design is the number of strata, the units in each, and whether the model has their effects.
    """
    n_strata, size, pair_effects = design
    treated = rng.permuted(np.tile(np.arange(size) % 2, (n_strata, 1)), axis=1).ravel()
    unit = np.repeat(np.arange(n_strata * size), ROWS_PER_UNIT)
    y = (
        rng.normal(size=n_strata)[unit // size]
        + rng.normal(size=len(treated))[unit]
        + rng.normal(size=len(unit))
    )
    data = pd.DataFrame({"y": y, "w": treated[unit]})
    res = paired_ate("y ~ w", data, pairs=unit // size, units=unit, pair_effects=pair_effects)
    return {
        "by pair": res.pvalues["w"] < 0.05,
        "by unit": abs(res.params["w"]) > 1.96 * res.bse_units["w"],
    }


def paired(run: Run) -> pd.DataFrame:
    """The table of both tests' rejection rates in each design."""
    designs = [
        (*shape, effects) for shape, effects in product([(100, 2), (20, 2), (50, 4)], [False, True])
    ]
    rows: list[tuple[Any, ...]] = []
    for design, drawn in run.simulate(replicate, dict.fromkeys(designs, 4000)).items():
        rows.append((*design, "by pair", rate(drawn["by pair"]), 0.05))
        _, size, pair_effects = design
        published = 0.165 if size == 2 and pair_effects else None
        rows.append((*design, "by unit", rate(drawn["by unit"]), published))
    notes = [
        f"{len(drawn):,} replicates of 5% tests with no effect. Strata, units and each unit's "
        f"{ROWS_PER_UNIT} rows have standard normal shocks.",
        "The published figures are limits for many pairs (de Chaisemartin and Ramirez-Cuellar "
        "2024).",
    ]
    return table(
        rows,
        ["strata", "units each", "pair effects"],
        "Paired experiments: rejection rates (simulated)",
        notes,
    )

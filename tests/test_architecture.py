import ast
from pathlib import Path

import pytest

import statsmodels_ccv as smc

FLOW = [
    "_sums",
    "_estimators",
    "_inputs",
    "_adapters",
    "_reports",
    "_experiments",
    "distributed",
    "replication",
]


@pytest.mark.parametrize("layer", FLOW)
def test_imports_point_one_way(layer):
    """Only methods that hand over to a report import it, and only when called."""
    forbidden = set(FLOW[FLOW.index(layer) + 1 :])
    if layer in ("_sums", "_estimators"):
        forbidden |= {"pandas", "statsmodels", "patsy"}
    for path in (Path(smc.__file__).parent / layer).glob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [getattr(node, "module", None) or alias.name for alias in node.names]
                assert not {module.partition(".")[0] for module in modules} & forbidden, path

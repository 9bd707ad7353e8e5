"""The shape that docs/contributing.rst describes, read from the source: every import counts."""

import ast
import os
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import statsmodels_ccv as smc

ROOT = Path(smc.__file__).parent
FLOW = [
    "_sums",
    "_estimators",
    "_inputs",
    "_fits",
    "_design",
    "_inference",
    "_reports",
    "_adapters",
    "_experiments",
    "distributed",
    "replication",
]
LEAVES = {"_saved", "_thresholds", "_typing", "_warnings"}
PATHS = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def nodes(module, kind):
    tree = ast.parse(PATHS[module].read_text(encoding="utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def imports(module):
    """The modules that one imports anywhere: in functions and for type checking too."""
    package = module.split(".")[: None if PATHS[module].stem == "__init__" else -1]
    found = {alias.name for node in nodes(module, ast.Import) for alias in node.names}
    for node in nodes(module, ast.ImportFrom):
        parent = package[: len(package) + 1 - node.level] if node.level else []
        source = ".".join([*parent, *filter(None, [node.module])])
        found |= {n if (n := f"{source}.{each.name}") in PATHS else source for each in node.names}
    return found


def layer_of(module):
    return [*module.split("."), None][1]


def modules_in(layer):
    found = [module for module in PATHS if layer_of(module) == layer]
    assert found
    return found


@pytest.mark.parametrize("layer", [*FLOW, *sorted(LEAVES)])
def test_imports_point_one_way(layer):
    allowed = LEAVES | set(FLOW[: FLOW.index(layer) + 1] if layer in FLOW else ())
    allowed |= {None} if layer == "replication" else set()  # It calls the public functions.
    for module in modules_in(layer):
        assert {layer_of(each) for each in imports(module) & PATHS.keys()} <= allowed, module


def test_there_is_no_import_circle():
    graph = {module: imports(module) & PATHS.keys() for module in PATHS}
    assert set(TopologicalSorter(graph).static_order()) == PATHS.keys()


def test_imports_inside_functions_are_seen():
    assert "dask" in imports("statsmodels_ccv.distributed._partitions")


@pytest.mark.parametrize("layer", FLOW[: FLOW.index("_adapters")])
def test_only_the_adapters_know_statsmodels(layer):
    """Reports are statsmodels' summaries, so they use its tables."""
    forbidden = ("statsmodels.", "patsy", "formulaic") + ("pandas",) * (layer in FLOW[:2])
    for module in modules_in(layer):
        found = {each for each in imports(module) if f"{each}.".startswith(forbidden)}
        assert all(layer == "_reports" and "iolib" in each for each in found), module


@pytest.mark.parametrize("layer", ["_fits", "_design", "_inference", "_reports"])
def test_no_private_attribute_of_another_object_is_read(layer):
    for module in modules_in(layer):
        for node in nodes(module, ast.Attribute):
            private = node.attr.startswith("_") and not node.attr.endswith("__")
            assert not private or ast.unparse(node.value) == "self", (module, node.attr)


def in_function_bodies(module):
    functions = nodes(module, ast.FunctionDef)
    return {node for each in functions for line in each.body for node in ast.walk(line)}


def places(module, found):
    path = PATHS[module].relative_to(ROOT)
    return sorted(f"{path}:{node.lineno}: {ast.unparse(node)}" for node in found)


def is_tolerance(node, lines):
    """Whether a node is a float that is below 0.001, or written in scientific notation."""
    if not (isinstance(node, ast.Constant) and isinstance(node.value, float)):
        return False
    written = lines[node.lineno - 1][node.col_offset : node.end_col_offset]
    return 0 < node.value < 0.001 or b"e" in written.lower()


def is_size_limit(node):
    """Whether a node is a power of 2 above 2**8, written as a power or as a shift."""
    match node:
        case ast.BinOp(ast.Constant(2), ast.Pow(), ast.Constant(exponent)):
            return exponent > 8
        case ast.BinOp(ast.Constant(1), ast.LShift(), ast.Constant(exponent)):
            return exponent > 8
    return False


def is_flag(node):
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()) | ast.Call(ast.Name("bool")):
            return True
    return False


def is_sequence(node):
    match node:
        case ast.Constant(str()) | ast.JoinedStr() | ast.List() | ast.Tuple():
            return True
    return False


def is_sequence_times_flag(node):
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            return any(map(is_sequence, (left, right))) and any(map(is_flag, (left, right)))
    return False


def test_no_tolerance_or_size_limit_stands_bare_in_a_function():
    """Each has a name and a reason. The numbers in replication are its simulations' parameters."""
    found = []
    for module in sorted(PATHS.keys() - modules_in("replication")):
        lines = PATHS[module].read_bytes().splitlines()
        body = in_function_bodies(module)
        found += places(module, (n for n in body if is_tolerance(n, lines) or is_size_limit(n)))
    assert not found, "\n".join(found)


def test_conditions_are_not_written_as_products():
    found = []
    for module in PATHS:
        found += places(module, filter(is_sequence_times_flag, nodes(module, ast.BinOp)))
    assert not found, "\n".join(found)


def test_no_folder_holds_over_16_files():
    counts = Counter(path.parent for path in PATHS.values())
    assert not {folder: count for folder, count in counts.items() if count > 16}


@pytest.mark.skipif("PYTEST_XDIST_WORKER" not in os.environ, reason="one process may use all cores")
def test_parallel_workers_keep_blas_to_one_thread():
    pools = [each for each in threadpool_info() if each["user_api"] == "blas"]
    assert {each["num_threads"] for each in pools} <= {1}

"""Imports point down and form no cycle, and only the lower places know any one model or update."""

import ast
import graphlib

from helpers import ROOT
from jaxmc import names

PLACES = ["cli", "plot", "studies", "analysis", "engine", "results", "readers", "storage", "kernels", "updates"]
PLACES += ["exact", "models", "geometry", "sampling", "stats", "counting", "rng"]
HELPERS = ["latex", "parameters", "compiling", "lifting", "tracing", "factorisations", "forking", "arguments"]
HELPERS += ["printing", "names"]
MAY_NAME_THEM = ("models.", "updates.", "kernels.", "exact.", "studies.validation.cases", "names")
CONCRETE = {*names.MODELS, *names.UPDATES} - {"Model", "LatticeModel", "Update"}
SOURCES = {
    ".".join(path.relative_to(ROOT / "jaxmc").with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in (ROOT / "jaxmc").rglob("*.py")
    if not path.match("jaxmc/__*__.py")
}


def imported(tree):
    """The modules of jaxmc that a file imports, also inside functions and for type checkers alone."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name.removeprefix("jaxmc.") for alias in node.names if alias.name.startswith("jaxmc.")}
        elif isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "jaxmc":
            package = node.module.partition(".")[2]
            for alias in node.names:
                inner = f"{package}.{alias.name}".lstrip(".")
                found.add(inner if inner in SOURCES else package or names.PUBLIC[alias.name].module)
    return found


def named(tree):
    """The built-in models and updates that a file names: in code, or as a whole string, but not in prose."""
    own = {node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}
    words = (getattr(node, field, None) for node in ast.walk(tree) for field in ("id", "attr", "name", "value"))
    return {word for word in words if isinstance(word, str)} & CONCRETE - own


def test_imports_point_down():
    rank = {place: i for i, place in enumerate(PLACES + HELPERS)}
    pairs = [(module, other) for module, tree in SOURCES.items() for other in imported(tree)]
    assert [pair for pair in pairs if rank[pair[1].partition(".")[0]] < rank[pair[0].partition(".")[0]]] == []


def test_there_is_no_cycle_of_imports():
    order = graphlib.TopologicalSorter({module: imported(tree) for module, tree in SOURCES.items()}).static_order()
    assert set(order) == set(SOURCES)


def test_only_the_lower_places_and_the_table_name_a_model_or_an_update():
    # `sampling` has a `Mixture` of its own, which is a sampler.
    naming = {
        module: named(tree) - ({"Mixture"} if module == "sampling" else set()) for module, tree in SOURCES.items()
    }
    assert "Ising" in naming["kernels.lattice.ising"]
    assert {
        module: found for module, found in naming.items() if found and not f"{module}.".startswith(MAY_NAME_THEM)
    } == {}

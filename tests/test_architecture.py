import ast
from importlib.util import resolve_name
from pathlib import Path

import skdeblur

PACKAGE = Path(skdeblur.__file__).parent
# From the bottom up. A part may import its own layer and those before it.
LAYERS = [
    {"_typing", "_checks", "_limits", "_warn"},
    {"_kernels"},
    {"_input"},
    {"operators", "psf"},
    {"_priors"},
    {"noise"},
    {"_problem"},
    {"_solvers"},
    {"_estimators"},
    {"io", "plotting", "model_selection", "restoration", "datasets", "metrics", "_tiling"},
    {"_cli", "__init__", "__main__"},
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}


def imports():
    """Each importing file, its part of the package, and a dotted name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                relative = "." * getattr(node, "level", 0) + (getattr(node, "module", "") or "")
                base = relative and resolve_name(relative, ".".join(["skdeblur", *parts[:-1]]))
                for alias in node.names:
                    yield path.name, parts[0], f"{base}.{alias.name}".strip(".").split(".")


def test_imports_point_down():
    upward = [
        (part, file, name)
        for file, part, name in imports()
        if name[0] == "skdeblur" and HEIGHT.get(name[1], 0) > HEIGHT[part]
    ]
    assert upward == []


def test_numba_stays_in_the_kernels_and_scikit_learn_out_of_the_numerics():
    users = {(name[0], part) for _, part, name in imports()}
    assert {part for library, part in users if library in ("numba", "llvmlite")} == {"_kernels"}
    assert min(HEIGHT[part] for library, part in users if library == "sklearn") > HEIGHT["_solvers"]

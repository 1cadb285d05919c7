"""The layers of the package, read from its source."""

import ast
import functools
import graphlib
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
from skimage import data

import skdeblur

PACKAGE = Path(skdeblur.__file__).parent
# From the bottom up. A part may import its own layer and those before it.
LAYERS = [
    {"_typing", "_watching", "_messages"},
    {"_backend"},
    {"_checks", "_limits"},
    {"_backend.kernels"},
    {"_inputs"},
    {"operators", "psf._*"},
    {"_priors"},
    {"noise"},
    {"_optimize", "_problem"},
    {"_model"},
    {"_methods"},
    {"_calibration"},
    {"_blind"},
    {"_selection"},
    {"_diagnostics"},
    {"_tiling"},
    {"_pipeline"},
    {"_estimators"},
    {"psf", "io", "plotting", "model_selection", "restoration", "datasets", "metrics"},
    {"__init__", "_apps", "__main__"},
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*")
    if path.suffix in (".py", ".pyi")
}
# Its argument is the name of an optional package, such as astropy.
OPTIONAL_IMPORT = ("io/_formats.py", "package")
# A member of numba's, which only shares its name with one of the operators'.
FOREIGN_MEMBER = ("_backend/kernels/compiler.py", "_backend.kernels", "_cache")


@functools.cache
def nodes(text):
    kinds = (
        ast.Import,
        ast.ImportFrom,
        ast.Call,
        ast.Name,
        ast.Attribute,
        ast.FunctionDef,
        ast.ClassDef,
    )
    return [node for node in ast.walk(ast.parse(text)) if isinstance(node, kinds)]


spelled = functools.cache(ast.unparse)


@functools.cache
def module_of(file):
    return ".".join(["skdeblur", *Path(file).with_suffix("").parts]).removesuffix(".__init__")


def part_of(module):
    if module.startswith("skdeblur.psf._") and module.split(".")[2] not in (
        "_estimate",
        "_metadata",
    ):
        return "psf._*"  # the public module is above the pipeline, and these are below
    if module.startswith("skdeblur._backend.kernels"):
        return "_backend.kernels"
    return module.split(".")[1] if module != "skdeblur" else "__init__"


def by_string(call, file, modules, source):
    """The modules that a call of ``import_module`` may load: all that its text could name."""
    package = ".".join(["skdeblur", *Path(file).parts[:-1]])
    known = {"__name__": module_of(file), "__package__": package}
    name, pattern = call.args[0], ""
    if (file, ast.unparse(name)) == OPTIONAL_IMPORT:
        return []
    for piece in getattr(name, "values", [name]):
        text = piece.value if isinstance(piece, ast.Constant) else None
        text = text or known.get(ast.unparse(getattr(piece, "value", piece)))
        pattern += re.escape(text) if text else r"[\w.]+"
    if pattern.startswith(r"\."):
        dots = len(pattern) - len(pattern.lstrip("\\."))
        pattern = re.escape(resolve_name("." * (dots // 2), package) + ".") + pattern[dots:]
    possible = [module for module in modules if re.fullmatch(pattern, module)]
    listed = [m for m in possible if f'"{m.rpartition(".")[2].strip("_")}"' in source.lower()]
    return listed if len(listed) > 1 else possible  # a table of names narrows it down


def imports(sources):
    """Each importing file, the module that it imports, and the name that it takes from that."""
    modules = set(map(module_of, sources))
    for file, text in sources.items():
        package = ".".join(["skdeblur", *Path(file).parts[:-1]])
        for node in nodes(text):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name, "") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    is_module = f"{base}.{alias.name}" in modules
                    yield (
                        (file, f"{base}.{alias.name}", "")
                        if is_module
                        else (file, base, alias.name)
                    )
            elif isinstance(node, ast.Call) and re.search(
                r"(import_module|__import__)$", spelled(node.func)
            ):
                yield from ((file, module, "") for module in by_string(node, file, modules, text))


def own_imports(sources):
    return [row for row in imports(sources) if row[1].split(".")[0] == "skdeblur"]


def upward(sources):
    return [
        (file, module)
        for file, module, _ in own_imports(sources)
        if HEIGHT[part_of(module)] > HEIGHT[part_of(module_of(file))]
    ]


def circle(sources, node=lambda module: module):
    """A circle of imports, among modules or whatever `node` makes of them; None without one."""
    graph = {}
    for file, module, _ in own_imports(sources):
        if node(module) != node(module_of(file)):
            graph.setdefault(node(module_of(file)), set()).add(node(module))
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def trespasses(sources):
    """Uses of an underscored member that only another part of the package defines."""
    defined, used = {}, []
    for file, text in sources.items():
        part = part_of(module_of(file))
        for node in nodes(text):
            name = getattr(node, "attr", None) or getattr(node, "id", None)
            is_own = isinstance(node, ast.Name) or (
                isinstance(node, ast.Attribute) and spelled(node.value) in ("self", "cls")
            )
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined.setdefault(node.name, set()).add(part)
            elif is_own and isinstance(node.ctx, ast.Store):
                defined.setdefault(name, set()).add(part)
            elif isinstance(node, ast.Attribute):
                used.append((file, part, name))
            elif isinstance(node, ast.Call) and re.fullmatch(
                "(get|set|has|del)attr", spelled(node.func)
            ):
                used.append((file, part, str(getattr(node.args[1], "value", ""))))
    used = [use for use in used if use != FOREIGN_MEMBER]
    found = [(f, n) for f, part, n in used if is_private(n) and part not in defined.get(n, {part})]
    return found + [
        (file, name)
        for file, module, name in own_imports(sources)
        if is_private(name) and part_of(module) != part_of(module_of(file))
    ]


def test_imports_point_down():
    assert upward(SOURCES) == []


def test_there_is_no_circle():
    assert circle(SOURCES) is None
    assert circle(SOURCES, part_of) is None


def test_no_part_uses_the_private_members_of_another():
    assert trespasses(SOURCES) == []


@pytest.mark.parametrize(
    ("check", "line"),
    [
        (upward, "from .._estimators.base import Deblurrer"),
        (upward, "import_module('skdeblur._tiling')"),
        (upward, "importlib.import_module(f'skdeblur.{name}')"),
        (upward, "import_module('.._tiling', __package__)"),
        (upward, "import_module(name)"),
        (circle, "def f():\n    from .settings import Settings"),
        (trespasses, "model._calibration"),
        (trespasses, "operator._typical_psf"),
        (trespasses, "getattr(operator, '_frame', ())"),
        (trespasses, "from .._pipeline.driver import _solve_one"),
    ],
)
def test_the_checks_see(check, line):
    assert check(SOURCES | {"_model/blur.py": line})


def test_numba_stays_in_the_kernels_and_scikit_learn_above_the_pipeline():
    users = {(module.split(".")[0], part_of(module_of(f))) for f, module, _ in imports(SOURCES)}
    assert {part for library, part in users if library in ("numba", "llvmlite")} == {
        "_backend.kernels"
    }
    below = {
        (file, module, name)
        for file, module, name in imports(SOURCES)
        if module.split(".")[0] == "sklearn"
        and HEIGHT[part_of(module_of(file))] <= HEIGHT["_pipeline"]
    }
    # The pipeline gives this warning, whose class is loaded only then.
    assert below == {("_messages.py", "sklearn.exceptions", "ConvergenceWarning")}


def test_no_file_is_over_400_lines():
    lengths = {file: len(text.splitlines()) for file, text in SOURCES.items()}
    assert {file: length for file, length in lengths.items() if length > 400} == {}


def test_a_default_call_runs_at_most_70_files():
    kernel, files = skdeblur.psf.gaussian(2.0), set()
    image = skdeblur.datasets.blur(data.camera() / np.float32(255), kernel, noise_level=0.01, rng=0)
    skdeblur.deblur(image, kernel)  # importing and compiling would count

    def note(frame, event, _):
        if event == "call":
            files.add(Path(frame.f_code.co_filename))

    sys.setprofile(note)
    try:
        skdeblur.deblur(image, kernel, n_jobs=1)  # the profile sees only this thread
    finally:
        sys.setprofile(None)
    own = sorted(str(file.relative_to(PACKAGE)) for file in files if file.is_relative_to(PACKAGE))
    assert str(Path("_pipeline", "driver.py")) in own
    assert len(own) <= 70, own


def test_tiling_knows_no_method_and_no_calibration():
    used = {
        part_of(module) for file, module, _ in own_imports(SOURCES) if file.startswith("_tiling/")
    }
    assert used.isdisjoint({"_methods", "_optimize", "_calibration", "_selection", "_diagnostics"})


def test_a_restoration_does_not_load_scikit_learn():
    code = (
        "import sys, numpy, skdeblur; skdeblur.deblur(numpy.ones((16, 16)), skdeblur.psf.box(3));"
        "assert 'sklearn' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

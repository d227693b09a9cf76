import ast
import re
import subprocess
import sys
from pathlib import Path

import pymc_scr

LAYERS = [
    "_version",
    "_support",
    "_docstrings",
    "_numba",
    "data",
    "readers",
    "datasets",
    "spec",
    "identity",
    "observation",
    "_compat",
    "graph",
    "marginal",
    "latent",
    "build",
    "models",
    "simulate",
    "results",
    "study",
    "plots",
    "__init__",
    "demo",
]
ROOT = Path(pymc_scr.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_run_one_way():
    for path in ROOT.rglob("*.py"):
        level = LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
        for package, *rest in imports(path):
            if package == "pymc_scr" and rest:
                assert LAYERS.index(rest[0]) <= level, (path, rest)
            if package in ("pymc", "pytensor", "arviz"):
                assert level >= LAYERS.index("_compat"), path


def test_no_package_uses_anothers_private_names():
    """A private name must be defined in the package that uses it, or else not be ours at all."""
    defined, used = {}, []
    for path in ROOT.rglob("*.py"):
        package = path.relative_to(ROOT).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = getattr(node, "name", getattr(node, "attr", getattr(node, "id", None)))
            if not isinstance(name, str) or not name.startswith("_") or name.startswith("__"):
                continue
            if isinstance(node, ast.FunctionDef | ast.ClassDef) or isinstance(
                getattr(node, "ctx", None), ast.Store
            ):
                defined.setdefault(name, set()).add(package)
            elif isinstance(node, ast.Attribute | ast.alias):
                used.append((name, package, path.name))
    assert len(used) > 50
    assert [use for use in used if use[1] not in defined.get(use[0], use[1:])] == []


def test_the_population_knows_no_kind_of_survey():
    """Nor may it suppose that there are detectors, or that they are points."""
    kinds = (
        "acoustic|telemetry|flank|microphone|dispers|SurveySpec|observation\\.(common|capt|calls)"
    )
    for folder in ("latent", "marginal"):
        for path in (path for path in (ROOT / folder).rglob("*.py") if path.name != "__init__.py"):
            assert not re.search(kinds, path.read_text("utf-8")), path


def test_importing_leaves_the_slow_libraries_alone():
    """Spawned workers start one after another, and each pays for every import."""
    slow = {"arviz", "matplotlib", "scipy.ndimage", "scipy.optimize", "scipy.stats"}
    code = "import sys, pymc; old = {*sys.modules}; import pymc_scr; print(*{*sys.modules} - old)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "pymc_scr" in run.stdout.split()
    assert not slow & set(run.stdout.split())

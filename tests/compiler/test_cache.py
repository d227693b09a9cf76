"""Machine code that was compiled from other source must never run."""

import ast
import importlib
import inspect
import shutil
from pathlib import Path

import pymc_scr
from pymc_scr._numba import jit
from tests.compiler.test_footing import run

PACKAGE = Path(pymc_scr.__file__).parent
OUTER = """
from pymc_scr._numba.jit import entry
from pymc_scr.new_folder.inner import answer

@entry
def outer():
    return answer()
"""
INNER = """
from pymc_scr._numba.jit import kernel

@kernel
def answer():
    return {}
"""


def copy_of_the_package(folder):
    return shutil.copytree(PACKAGE, folder / "pymc_scr", ignore=shutil.ignore_patterns("__pyc*"))


def test_a_change_to_a_called_kernel_in_any_folder_takes_effect(tmp_path):
    """The entry's own file stays as it was, and it takes no struct."""
    (folder := copy_of_the_package(tmp_path) / "new_folder").mkdir()
    (folder / "outer.py").write_text(OUTER)
    for answer in (1, 22):
        (folder / "inner.py").write_text(INNER.format(answer))
        code = "from pymc_scr.new_folder.outer import outer; print(outer())"
        assert run(code, tmp_path) == str(answer)
        assert list(folder.rglob("*.nbi"))


def test_the_digest_follows_the_compilers_options_and_moved_files(tmp_path, monkeypatch):
    package = copy_of_the_package(tmp_path)
    monkeypatch.setattr(jit, "__file__", str(package / "_numba" / "jit.py"))
    digests = [jit.source_digest.__wrapped__()]
    with (package / "_numba" / "jit.py").open("a") as file:
        file.write("\n")
    digests.append(jit.source_digest.__wrapped__())
    (package / "graph" / "tape.py").rename(package / "graph" / "tapes.py")
    digests.append(jit.source_digest.__wrapped__())
    assert len(set(digests)) == 3
    (package / "results" / "summary.py").write_text("")
    assert jit.source_digest.__wrapped__() == digests[-1]


def test_kernels_take_their_constants_only_from_files_in_the_digest():
    """numba freezes a global's value into the machine code."""
    covered, checked = set(jit.kernel_files()), 0
    for path in covered:
        tree = ast.parse(path.read_text("utf-8"))
        origins = {
            alias.asname or alias.name: origin_of(node.module, alias.name)
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pymc_scr")
            for alias in node.names
        }
        for node in tree.body:
            decorators = {getattr(one, "id", "") for one in getattr(node, "decorator_list", ())}
            if decorators & {"kernel", "inline", "entry", "Hook"}:
                used = (x for line in node.body for x in ast.walk(line) if isinstance(x, ast.Name))
                for name in {one.id for one in used} & origins.keys():
                    checked += 1
                    assert origins[name] in covered, (path, name)
    assert checked > 100


def origin_of(module, name):
    """The file of an imported module, or else of the module that a name is imported from."""
    module = importlib.import_module(module)
    value = getattr(module, name)
    return Path((value if inspect.ismodule(value) else module).__file__)

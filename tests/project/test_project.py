"""The package as it installs, and the direction of its imports."""

import ast
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from launch import mpirun, rows_in

from mpisub.methods.registry import METHODS

ROOT = Path(__file__).resolve().parents[2]

QUICK_TO_COMPILE = ("--objective", "coverage")

# A part may import only from its own line and those below it.
LAYERS = [
    {"cli", "__main__"},
    {"studies", "selector"},
    {"api", "keywords"},
    {"job"},
    {"methods"},
    {"search", "neighbours"},
    {"runtime"},
    {"cluster"},
    {"report"},
    {"settings", "partition", "seeds", "plan", "constraints", "normalize"},
    {"optimizers", "objectives", "data"},
    {"kernels"},
    {"rows", "solution", "options", "files", "csv_files", "errors", "compat"},
]


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_go_one_way():
    depth = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    files = {*ROOT.glob("mpisub/**/*.py"), *ROOT.glob("mpisub/kernels/**/*.py")}
    upward = [
        f"{file.relative_to(ROOT)} imports {name}"
        for file in sorted(files - {ROOT / "mpisub" / "__init__.py"})
        for part in [file.relative_to(ROOT / "mpisub").parts[0].removesuffix(".py")]
        for name in imports_of(file)
        if not name.startswith("mpisub.methods.registry")  # which is a table of names
        if name.startswith("mpisub.") and depth.get(name.split(".")[1], 99) < depth[part]
    ]
    assert len(files) > 50 and not upward


def strings_in(file):
    """Apart from docstrings."""
    tree = ast.parse(file.read_text())
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [str(node.value) for node in constants if id(node) not in docstrings]


def test_only_a_methods_own_folder_the_registry_and_auto_know_its_name():
    package = ROOT / "mpisub"
    knowing = {package / "methods" / "registry.py", package / "methods" / "auto.py"}
    found = []
    for file in sorted(set(package.glob("**/*.py")) - knowing - {package / "compat.py"}):
        strings, imports = strings_in(file), list(imports_of(file))
        for name, entry in METHODS.items():
            folder = entry.module.partition(".")[0]
            if package / "methods" / folder in file.parents:
                continue
            imported = any(each.startswith(f"mpisub.methods.{folder}.") for each in imports)
            builds_on_tree = folder == "tree" and file.is_relative_to(package / "methods/baselines")
            if name in strings or (imported and not builds_on_tree):
                found.append(f"{file.relative_to(ROOT)} names {name}")
    assert len(METHODS) > 10 and not found


def test_no_two_classes_share_a_name():
    files = {*ROOT.glob("mpisub/**/*.py"), *ROOT.glob("mpisub/kernels/**/*.py")}
    nodes = (node for file in files for node in ast.parse(file.read_text()).body)
    names = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
    assert len(names) > 100 and not {name for name in names if names.count(name) > 1}


def run(*words, cwd=None):
    subprocess.run([str(word) for word in words], check=True, capture_output=True, cwd=cwd)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_install_runs_from_another_folder(tmp_path, way):
    clone, site = tmp_path / "clone", tmp_path / "site"
    for name in ("mpisub", "kernels", "tests"):
        shutil.copytree(ROOT / name, clone / name, True, shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, clone)
    if way == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, clone)  # by way of the sdist
        (package,) = tmp_path.glob("*.whl")
        wanted = {"mpisub/kernels/greedy/queue.py", "mpisub/__init__.pyi"}
        assert wanted < set(zipfile.ZipFile(package).namelist())
    else:
        run("git", "init", cwd=clone)
        run("git", "add", ".", cwd=clone)
        run(
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@localhost",
            "commit",
            "-m.",
            cwd=clone,
        )
        package = f"git+{clone.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, package)
    shutil.rmtree(clone)
    assert {path.name for path in site.iterdir() if "dist-info" not in path.name} == {
        "bin",
        "mpisub",
    }

    np.save(tmp_path / "data.npy", np.array([[0, 1, 0, 0, 0], [1, 1, 1, 0, 0], [0, 0, 0, 1, 1]]))
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    where = mpirun(None, "-c", "import mpisub.kernels as k; print(k.__file__)", **options)
    assert where.stdout.startswith(str(site))
    done = mpirun(
        None, site / "bin" / "mpisub", "select", "data.npy", "-k", 2, *QUICK_TO_COMPILE, **options
    )
    assert rows_in(done.stdout) == [1, 2]

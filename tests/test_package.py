"""The project as a whole: its layers, and what an install holds."""

import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import sinetrack

ROOT = Path(__file__).parents[1]
FOLDERS = {"app": "", **{name: f"{name}/" for name in ("runtime", "blocks", "graphs", "configs")}}


def our_imports(file):
    package = ["sinetrack", *file.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            names = [".".join(filter(None, [*base, node.module, a.name])) for a in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.startswith("sinetrack"))


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("runtime", ("sinetrack.runtime",)),
        ("blocks", ("sinetrack.runtime", "sinetrack.blocks")),
        ("blocks/maths", ("sinetrack.blocks.maths",)),
    ],
)
def test_layers(folder, allowed):
    found = {(f.name, name) for f in (ROOT / folder).rglob("*.py") for name in our_imports(f)}
    assert found and not [entry for entry in found if not entry[1].startswith(allowed)]


def test_every_public_name_exists():
    assert all(getattr(sinetrack, name).__doc__ for name in sinetrack.__all__)


def test_the_wheel_is_whole_and_runs_where_nothing_can_be_written(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pyc*"))
    wanted = {
        f"sinetrack/{place}{file.relative_to(source / folder)}"
        for folder, place in FOLDERS.items()
        for file in (source / folder).rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = f"import setuptools.build_meta as b; b.build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
        wheel.extractall(site)
    # A file in each cache folder's place stops even root from writing there.
    for init in site.rglob("__init__.py"):
        (init.parent / "__pycache__").touch()
    nowhere = {name: os.devnull for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    program = "import sinetrack.cli as c; print(c.__file__); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "demo"],
        cwd=tmp_path,
        env=os.environ | nowhere | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert str(site) in done.stdout and done.stdout.count(",ok") == 49
    assert "compiling" in done.stderr


def test_compiled_code_is_cached(cli):
    cli("demo")
    assert "compiling" not in cli("demo").stderr

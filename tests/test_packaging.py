"""The package installs from a git URL and from a wheel, and runs outside the checkout."""

import shutil
import sys
import zipfile
from pathlib import Path

import pytest
from launch import ENVIRONMENT, ROOT, execute

PIP = [sys.executable, "-m", "pip", "--quiet"]


@pytest.mark.parametrize("has_compiler", [True, False])
def test_install_and_run(has_compiler, tmp_path):
    source = tmp_path / "source"
    for folder in ("mfgpetsc", "apps"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("*.so", "__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Release"]):
        execute([*git, *words])
    building = ENVIRONMENT if has_compiler else ENVIRONMENT | {"CC": "no-such-compiler"}
    execute(
        [*PIP, "wheel", "--no-deps", "--no-build-isolation", f"git+{source.as_uri()}"], env=building
    )
    wheel = next(Path().glob("*.whl"))
    shipped = zipfile.ZipFile(wheel).namelist()
    assert {
        f"mfgpetsc/{p.relative_to(ROOT / 'mfgpetsc')}" for p in (ROOT / "mfgpetsc").rglob("*.py")
    } <= set(shipped)
    assert any(name.endswith(".so") for name in shipped) == has_compiler
    execute([*PIP, "install", "--no-deps", "--target", "site", wheel])
    shutil.rmtree(source)
    installed = ENVIRONMENT | {"PYTHONPATH": str(tmp_path / "site")}
    printed = execute(
        ["site/bin/mfgpetsc", "doublewell", "-mfg_n", "32", "-snes_view"], env=installed
    ).stdout
    assert "1.648906" in printed and ("by time lines" in printed) == has_compiler


def test_a_missing_petsc4py_gets_advice():
    hidden = "import sys, runpy; sys.modules['petsc4py'] = None; runpy.run_module('mfgpetsc')"
    done = execute([sys.executable, "-c", hidden, "doublewell"], expect=1)
    assert "conda install" in done.stderr and "Traceback" not in done.stderr


def test_the_command_suggests_a_model():
    done = execute([sys.executable, "-m", "mfgpetsc", "doublewel"], expect=2)
    assert "Did you mean doublewell?" in done.stderr

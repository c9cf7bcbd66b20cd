"""The shape of the package."""

import sys
from collections import Counter
from pathlib import Path

from launch import ROOT, execute


def test_imports_run_one_way():
    done = execute([Path(sys.executable).with_name("lint-imports"), "--no-cache"], cwd=ROOT)
    assert "2 kept, 0 broken" in done.stdout


def test_no_two_files_share_a_name():
    stems = (path.stem.rstrip("s") for path in (ROOT / "mfgpetsc").rglob("[a-z]*.py"))
    assert [stem for stem, count in Counter(stems).items() if count > 1] == []

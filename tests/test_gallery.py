"""The gallery shows every app, and the pages on results say what is so."""

import re
from pathlib import Path

import gallery_pictures
import h5py
from launch import ROOT

import mfgpetsc as mfg

APPS = {path.stem for path in (ROOT / "apps").glob("[a-z]*.py")}


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def test_every_app_has_a_command_and_a_small_picture():
    commands, pictures = gallery_pictures.commands(), list((ROOT / "docs/gallery").iterdir())
    assert set(commands) == APPS == {picture.stem for picture in pictures}
    for picture in pictures:
        assert picture.stat().st_size < gallery_pictures.MOST_BYTES
        assert f"](gallery/{picture.name})" in page("gallery.md")
        assert (ROOT / commands[picture.stem][-1]).is_file()


def test_the_examples_on_results_run_and_their_files_are_described():
    names = {}
    exec("\n".join(re.findall("```python\n(.*?)```", page("results.md"), re.DOTALL)), names)
    assert Path("room.png").exists() and "wealth_coupling" in names["data"]
    names["economy"].save("economy.h5")
    described = set(re.findall(r"`/?(\w+)", page("file-format.md")))
    for path in ("room.h5", "economy.h5"):
        with h5py.File(path) as file:
            assert {*file, *file.attrs, *file["history"].dtype.names} <= described


def test_every_attribute_of_a_solution_is_described():
    public = {name for name in dir(mfg.Solution) if not name.startswith("_")}
    assert public - set(re.findall(r"[`.](\w+)", page("results.md"))) == set()

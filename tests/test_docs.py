"""The manual's code runs, its option reference is current, and every app and option file works."""

import ast
import re
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from games import crowded_controls, market, small_game, solve
from launch import ROOT, execute, options_file, run
from packages import has

import mfgpetsc as mfg
from mfgpetsc.strategies.fallbacks import FALLBACKS

APPS = sorted(path.stem for path in (ROOT / "apps").glob("[a-z]*.py"))
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    ("page", "ranks"), [("README.md", 2), ("docs/tutorial.md", 1), ("docs/tutorial.md", 2)]
)
def test_the_examples_run(page, ranks):
    examples = blocks(page, "python")
    assert len(examples[0].splitlines()) <= 20
    Path("example.py").write_text("\n".join(examples), "utf-8")
    done = run("example.py", ranks=ranks)
    assert "converged: residual" in done.stdout and "warning" not in done.stderr
    assert list(Path().glob("*.h5")) and list(Path().glob("*.png"))


def test_the_option_reference_is_the_help():
    assert blocks("docs/options.md", "text") == [run("doublewell", "-help").stdout]


def table_after(heading):
    text = (ROOT / "docs/solvers.md").read_text("utf-8").partition(heading)[2]
    lines = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return header, rows


def test_the_table_of_fallbacks_is_the_solvers_own():
    listed = {trouble: tuple(tried.split("; ")) for trouble, tried in table_after("### Fallb")[1]}
    assert listed == FALLBACKS


PLAIN = small_game("wall", "quadratic", "local", (9,), discount=0.0, drift=None)
FEATURES = {
    "convolutions and moments": (small_game("wall", "quadratic", "convolution", (9,)), {}),
    "controls": (crowded_controls("wall", (9,)), {}),
    "prices": (market("wall", (9,)), {}),
    "populations": (replace(PLAIN, populations=dict.fromkeys("ab", mfg.Population())), {}),
    "a target density": (replace(PLAIN, terminal=0.0, target=1), {}),
    "a stationary game": (replace(PLAIN, terminal=0.0, horizon=None), {}),
    "second order": (PLAIN, {"mfg_order": 2}),
    "a planner": (PLAIN, {"mfg_planner": True}),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_table_of_features_is_true(feature):
    header, rows = table_after("### Which features")
    assert [row[0] for row in rows] == list(FEATURES)
    game, options = FEATURES[feature]
    for use, answer in zip(header[1:], rows[list(FEATURES).index(feature)][1:], strict=True):
        name, _, value = use[1:].partition(" ")
        if answer == "yes":
            assert solve(game, **options | {name: value or True}).converged
        else:
            with pytest.raises(mfg.InputError, match=use):
                solve(game, **options | {name: value or True})


def app_docstring(app):
    return ast.get_docstring(ast.parse((ROOT / f"apps/{app}.py").read_text("utf-8"))) + "\n"


@pytest.mark.parametrize("app", APPS)
def test_every_app_runs_and_is_listed_with_its_options(app):
    printed = run(app, "-options_file", options_file(app)).stdout
    assert "converged: residual" in printed
    promise = re.search(r"reports (.*?)(\.\s|, against)", app_docstring(app), re.DOTALL)
    figures = re.findall(r"\d+\.\d+", promise[1])
    assert figures
    summary = printed[printed.index("converged: residual") :]
    numbers = [float(text) for text in re.findall(r"(?<![\w.])\d+\.\d+(?:e-\d+)?", summary)]
    for figure in figures:
        last_digit = 10.0 ** -len(figure.partition(".")[2])
        assert min(abs(number - float(figure)) for number in numbers) < 1.5 * last_digit, figure
    row = re.search(rf"\| `{app}` \|.*\|(.*)\|", (ROOT / "docs/options.md").read_text("utf-8"))
    shown = execute([sys.executable, "-m", "mfgpetsc", app, "-help"]).stdout
    assert re.findall(r"`(\w+)`", row[1]) == re.findall(r"-model_(\w+)", shown)


OTHER_FILES = {"paper-turnpike": "ergodic", "vanishing-discount": "discounted"}


@pytest.mark.parametrize("name", sorted({p.stem for p in (ROOT / "options").iterdir()} - set(APPS)))
def test_every_other_option_file_runs(name):
    assert f"`{name}.opts`" in (ROOT / "docs/options.md").read_text("utf-8")
    if name in ("mumps", "superlu") and not has(name):
        pytest.skip(f"this PETSc has no {name}")
    small = "-mfg_n 60 -mfg_nt 20" if name in OTHER_FILES else "-mfg_n 10 -mfg_nu 0.3"
    run(
        OTHER_FILES.get(name, "doublewell"),
        "-options_file",
        options_file(name),
        small,
        "-mfg_output r.h5",
    )
    assert mfg.load("r.h5").converged


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_a_messy_option_file_gives_the_result_of_a_clean_one():
    text = "# Größe\r\n–MFG_N\t12\r\n-mfg_nu 1e−2  # low\r\n-MFG_METHOD Newton\r\n-KSP_TYPE GMRES"
    Path("messy.opts").write_text(text, "utf-16", newline="")
    Path("clean.yaml").write_text(
        "mfg: {n: 12, nu: 0.01, method: newton}\nksp_type: gmres\nsnes_view: no"
    )
    for name in ("messy.opts", "clean.yaml"):
        assert (
            "warning"
            not in run("doublewell", f"-options_file {name} -mfg_output {name}.h5", ranks=2).stderr
        )
    messy, clean = mfg.load("messy.opts.h5"), mfg.load("clean.yaml.h5")
    assert (messy.nu, messy.u.shape) == (0.01, (11, 12, 12)) and (messy.u == clean.u).all()

"""Pictures show the right numbers in the right places, and are written safely."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.quiver import Quiver
from PIL import Image, ImageSequence
from synthetic_results import GOAL, HORIZON, START, attempt, value, write_result

from mfgpetsc.base.errors import InputError, OutputError
from mfgpetsc.plotting import PICTURE_SUFFIXES, plot_file


@pytest.fixture
def result(tmp_path):
    return lambda *args, **settings: write_result(tmp_path / "run.h5", *args, **settings)


@pytest.fixture
def simplest(result):
    return result((8,), None, attempts=())


def images(figure):
    return [image for axes in figure.axes for image in axes.images]


def pixel_centres(image):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    assert image.origin == "lower"
    return np.meshgrid(
        left + (np.arange(columns) + 0.5) * (right - left) / columns,
        bottom + (np.arange(rows) + 0.5) * (top - bottom) / rows,
    )


def brightest(image):
    return [centres.flat[image.get_array().argmax()] for centres in pixel_centres(image)]


def labelled(figure, ylabel):
    (axes,) = (axes for axes in figure.axes if axes.get_ylabel() == ylabel)
    return axes


def title(figure):
    return figure.texts[0].get_text()


def test_the_space_time_map_follows_the_crowd(result):
    (image,) = images(plot_file(result((61,), 8)))
    x, t = pixel_centres(image)
    peaks = x[0, image.get_array().argmax(axis=1)]
    np.testing.assert_allclose(peaks, np.interp(t[:, 0], [0, HORIZON], [START[0], GOAL[0]]))


def test_panels_have_the_right_values_orientation_and_times(result):
    first_m, last_m, first_u, last_u = images(plot_file(result((31, 21), 1)))
    np.testing.assert_allclose(brightest(first_m), START[:2])
    np.testing.assert_allclose(brightest(last_m), GOAL[:2])
    np.testing.assert_allclose(first_u.get_array(), value(0, *pixel_centres(first_u)))
    assert (first_m.axes.get_title(), last_m.axes.get_title()) == ("t = 0", "t = 2")
    assert first_m.get_clim() == last_m.get_clim()


def test_arrows_point_along_the_drift(result):
    _, u = images(plot_file(result((31, 21), None)))
    (arrows,) = (artist for artist in u.axes.collections if isinstance(artist, Quiver))
    shown = ~arrows.Umask
    assert np.array_equal(shown, value(HORIZON, arrows.X, arrows.Y) <= u.get_clim()[1])
    heading = np.array([GOAL[0] - arrows.X, GOAL[1] - arrows.Y])[:, shown]
    np.testing.assert_allclose(
        [arrows.U[shown], arrows.V[shown]], heading / np.hypot(*heading).max()
    )


def test_3d_shows_labelled_marginals_and_slices(result):
    shown = images(plot_file(result((31, 21, 13), None)))
    views = {image.axes.get_title(): image for image in shown}
    side = views["marginal ∫ m dy"]
    assert (side.axes.get_xlabel(), side.axes.get_ylabel()) == ("x", "z")
    np.testing.assert_allclose(brightest(side), [GOAL[0], GOAL[2]])
    assert side.get_array().sum() * 0.1 * 0.125 == pytest.approx(0.9, abs=0.05)
    cut = views["u on the slice z = 3.75"]
    np.testing.assert_allclose(cut.get_array(), value(HORIZON, *pixel_centres(cut), 3.75))


def test_walls_are_grey_and_stay_out_of_the_colour_scale(result):
    path = result((31, 21), 1, obstacle=True, drift=False)
    with h5py.File(path, "a") as file:
        walls = file["obstacle"][()] == 1
        file["u"][...] = np.where(walls, 0, file["u"][()] + 100)
    u = images(plot_file(path))[-1]
    np.testing.assert_allclose(u.to_rgba(u.get_array())[walls.T] - to_rgba("0.6"), 0)
    assert u.norm.vmin >= 100


def test_the_history_tells_methods_failures_and_stages_apart(result):
    figure = plot_file(result())
    residuals = labelled(figure, "residual")
    runs = [line for line in residuals.lines if line.get_label() in ("Picard", "Newton")]
    assert [line.get_label() for line in runs] == ["Picard"] + ["Newton"] * 3
    assert runs[0].get_color() != runs[1].get_color()
    np.testing.assert_array_equal(runs[2].get_xydata().T, [range(13, 17), [0.4, 0.05, 1e-3, 6e-7]])
    assert [patch.get_label() for patch in residuals.patches] == ["failed attempt"]
    assert [text.get_text() for text in reversed(residuals.texts)] == [
        "ν = 0.5\nn 24×24, nt 4",
        "ν = 0.1\nn 24×24, nt 4",
        "ν = 0.2\nn 24×24, nt 4",
        "ν = 0.1\nn 48×48, nt 4",
    ]
    assert residuals.figure.bbox.height < 0.25 * figure.bbox.height


def test_the_labels_of_forty_attempts_do_not_overlap(result):
    attempts = [attempt("newton", k / 40, [1, 1e-7], points=8 + k) for k in range(40)]
    figure = plot_file(result((8,), None, attempts=attempts))
    figure.draw_without_rendering()
    labels = labelled(figure, "residual").texts
    boxes = [label.get_window_extent() for label in labels]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert labels[0].get_text().endswith("n 47")


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning:mfgpetsc")
@pytest.mark.parametrize("points", [(8,), (8, 6), (6, 5, 4)])
def test_a_diverged_run_is_drawn_and_says_so(result, points):
    attempts = [attempt("newton", 0, r, False) for r in ([np.nan], [], [0, 1e308, np.inf])]
    path = result(points, 1, attempts=attempts, converged=False, residual=np.nan, model=r"$\no$")
    with h5py.File(path, "a") as file:
        file["u"][...] = np.nan
        file["m"][1] = np.inf
    figure = plot_file(path)
    figure.draw_without_rendering()
    assert "NOT converged" in title(figure)
    assert r"$\no$" in title(figure)


def test_the_title_describes_the_run(result):
    assert title(plot_file(result((12, 8), None, ergodic_constant=0.25))) == (
        "doublewell: 12×8 points, stationary, ν = 0.1\nconverged, residual 3.0e-09, λ = 0.25"
    )


@pytest.mark.parametrize(
    ("suffix", "signature"),
    [(".PNG", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml"), (".Jpg", b"\xff\xd8")],
)
def test_the_suffix_chooses_the_format(simplest, tmp_path, suffix, signature):
    assert suffix.lower() in PICTURE_SUFFIXES
    picture = tmp_path / f"picture{suffix}"
    plot_file(simplest, picture)
    assert picture.read_bytes().startswith(signature)
    assert set(tmp_path.iterdir()) == {simplest, picture}


@pytest.mark.parametrize("points", [(8,), (8, 6), (6, 5, 4)])
def test_an_animation_runs_to_the_final_time(result, tmp_path, points):
    path = result(points, 2)
    axes = plot_file(path, tmp_path / "film.GIF").axes[0]
    with Image.open(tmp_path / "film.GIF") as film, h5py.File(path) as file:
        assert film.n_frames == 3
        final = file["m"][-1] if len(points) < 3 else file["m"][-1].sum(axis=2) * 0.5
    shown = axes.images[0].get_array().T if axes.images else axes.lines[0].get_ydata()
    np.testing.assert_allclose(shown, final)


def test_only_some_levels_of_a_long_run_are_read(result, monkeypatch):
    path, sizes, read = result((12, 8), 1000), [], h5py.Dataset.__getitem__

    def counting(dataset, key):
        values = read(dataset, key)
        sizes.append(values.size * (dataset.name in ("/u", "/m")))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    plot_file(path)
    assert max(sizes) == 12 * 8 and sum(sizes) < 100 * 12 * 8


def changed(path, **datasets):
    with h5py.File(path, "a") as file:
        for name, values in datasets.items():
            file.pop(name, None)
            file[name] = values
    return path


def titled(figure, text):
    (axes,) = (axes for axes in figure.axes if axes.get_title() == text)
    return axes


def test_the_title_names_the_order_the_planner_each_viscosity_and_the_error(result):
    settings = {"order": 2, "planner": True, "nu_per_axis": [0, 0.1], "axes": '["a", "z"]'}
    estimate = {"estimated_cost_error": 0.1, "estimated_density_error": 0.25, "social_cost": -5}
    figure = plot_file(result((12, 8), 1, nu_varies=True, **settings, **estimate))
    assert title(figure) == (
        "doublewell, planner: 12×8 points, 1 step, order 2, ν = 0 along a and ν ≤ 0.1 along z\n"
        "converged, residual 3.0e-09; grid error about 2% in the cost and 25% in the final density"
    )
    corner = images(figure)[2].axes
    assert (corner.get_xlabel(), corner.get_ylabel()) == ("a", "z")
    further = {"estimated_path_error": 0.5, "estimated_price_errors": '{"rent": 0.002}'}
    newer = title(plot_file(result((12, 8), 1, **further, **estimate))).replace("\n", " ")
    assert newer.endswith("2% in the cost, up to 50% in the density and 0.002 in rent")
    doubtful = plot_file(result((8,), None, estimate_doubt="no pattern", **estimate))
    assert title(doubtful).endswith("grid error unknown")


def test_rounding_errors_are_not_drawn_as_a_pattern(result):
    noise = 1e-13 * np.random.default_rng(0).random((3, 8, 6))
    _, u = images(plot_file(changed(result((8, 6), None), u=0.8 + noise[0], drift=noise[1:])))
    assert np.ptp(u.get_clim()) == pytest.approx(1) and not u.axes.collections


def test_times_are_written_out_and_told_apart(result):
    figure = plot_file(changed(result((8, 6), 3), t=[0, 0.25, 1500, 1500.5]))
    titles = [image.axes.get_title() for image in images(figure)[:4]]
    assert titles == ["t = 0", "t = 0.25", "t = 1500", "t = 1500.5"]


def test_snapshots_leave_out_the_time_after_all_have_left(result):
    m = np.maximum(1 - np.arange(41) / 10, 0)[:, None, None] * np.ones((8, 6))
    shown = images(plot_file(changed(result((8, 6), 40), m=m)))[:5]
    assert [image.get_array().max() for image in shown] == pytest.approx(
        [1, 0.75, 0.5, 0.25, 0], abs=0.06
    )
    assert shown[-1].axes.get_title() == "t = 0.5"


def test_uneven_levels_stand_at_their_times(result, tmp_path):
    times = [0, 0.1, 0.2, 2]
    path = changed(result((8,), 3), t=times, m=np.outer(times, np.ones(8)))
    (image,) = images(plot_file(path))
    t = pixel_centres(image)[1][:, 0]
    nearest = np.take(times, np.abs(t[:, None] - times).argmin(axis=1))
    np.testing.assert_array_equal(image.get_array()[:, 0], nearest)
    plot_file(path, tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        lengths = [frame.info["duration"] for frame in ImageSequence.Iterator(film)]
    assert lengths[2] == pytest.approx(18 * lengths[0], rel=0.1)


def test_a_point_mass_is_stated_and_does_not_flatten_the_density(result):
    sides = {"boundary": "constraint constraint"}
    m = np.append(500.0, np.ones(30))
    density = titled(plot_file(changed(result((31,), None, **sides), m=m)), "density m")
    assert density.get_ylim()[1] < 2
    assert density.get_legend().texts[0].get_text() == "point mass 50\nat x = -1"
    figure = plot_file(changed(result((31,), 1, **sides), m=[np.ones(31), m[::-1]]))
    assert images(figure)[0].get_clim() == (0, 1)
    (line,) = titled(figure, "mass held at a state constraint").lines
    assert line.get_label() == "mass at x = 2"
    np.testing.assert_allclose(line.get_ydata(), [0.1, 50])


def test_bad_requests_are_refused_and_leave_nothing(simplest, tmp_path):
    with pytest.raises(InputError, match="stationary"):
        plot_file(simplest, tmp_path / "film.gif")
    with pytest.raises(InputError, match=r"\.png, \.pdf"):
        plot_file(simplest, tmp_path / "picture.bmp")
    with pytest.raises(InputError, match=r"missing\.h5"):
        plot_file(tmp_path / "missing.h5")
    with pytest.raises(OutputError):
        plot_file(simplest, tmp_path / "no folder" / "picture.png")
    assert list(tmp_path.iterdir()) == [simplest]


def test_a_notebook_gets_a_picture_with_no_global_state(simplest):
    script = """
import sys
from mfgpetsc.plotting import PICTURE_SUFFIXES, plot_file
import mfgpetsc.files.xdmf
assert "matplotlib" not in sys.modules
import matplotlib
matplotlib.use("template")
assert plot_file(sys.argv[1])._repr_png_()[1:4] == b"PNG"
assert matplotlib.get_backend() == "template"
assert not {"matplotlib.pyplot", "petsc4py", "mpi4py"} & set(sys.modules)
"""
    checkout = Path(__file__).parents[1]
    subprocess.run([sys.executable, "-c", script, simplest], check=True, cwd=checkout)

"""Pictures, MATLAB files, files that name their axes, resampling, and data that vary in time."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from data_reading import read_values
from mfgpetsc.apps.evacuation import evacuation
from PIL import Image, ImageDraw
from scipy import io, ndimage, sparse

import mfgpetsc as mfg
from mfgpetsc.problem.mesh import Mesh
from mfgpetsc.problem.sampling import sampler

SQUARE = np.arange(1.0, 10).reshape(3, 3)
# As seen on a screen, and as an array whose first index is x.
DRAWN = np.array([[0, 255, 255], [255, 255, 255]], np.uint8)
TOP_LEFT = [[0, 1], [0, 0], [0, 0]]
QUIET = {"mfg_quiet": True}


def read(source, shape, kind="number", **more):
    return read_values(source, shape, what="data", kind=kind, **more).tolist()


def sheet(text, shape, **more):
    Path("a.csv").write_text(text)
    return read("a.csv", shape, **more)


def on_grid(table, cells, kind, boundary="wall"):
    box = mfg.Box([(0, 1)] * len(cells), cells, boundary)
    return sampler(mfg.Data(table, resample=True), Mesh.of(box, cells, 1, 1.0), "data", kind)


def save_as_matlab_73(name, values, kind="double"):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["m0"] = values.T
        file["m0"].attrs["MATLAB_class"] = np.bytes_(kind)
        file["#refs#/a"] = [0, 0]
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("shape", [(3, 3), (None, None)])
@pytest.mark.parametrize("top", ["y\\x,0,1,2", "Y / X,a,b,c", "y,0,1,2", "y (m),x0,x1,x2"])
def test_a_corner_that_says_rows_are_y(top, shape):
    assert sheet(f"{top}\n0,1,4,7\n1,2,5,8\n2,3,6,9\n", shape) == SQUARE.tolist()


def test_tables_of_other_layouts():
    assert sheet("y\\x,0,1,2\n0,1,3,5\n1,2,4,6", (3, 2)) == [[1, 2], [3, 4], [5, 6]]
    assert sheet("x\\t,0,1\n0,1,3\n1,2,4", (2, None), timed=True) == [[1, 2], [3, 4]]
    assert sheet("time,a,b\n0,1,2\n1,3,4", (2, None), timed=True) == [[1, 2], [3, 4]]
    assert sheet("row 1,1,2\nrow 2,3,4\nrow 3,5,6", (None, None)) == [[1, 2], [3, 4], [5, 6]]
    assert sheet("x,y\n0,5\n1,6", (None,)) == [5, 6]
    assert sheet("x,m\n0.5,5\n\n0.2,6\n0,7", (None,)) == [7, 6, 5]
    for text in ("0.0\n5\n6", "0\n0.5\n1", "0\n1\n0"):
        assert sheet(text, (3,)) == [float(cell) for cell in text.split()]


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("0\n5\n6\n7\n8\n", (5,), "pandas"),
        ("0\n0.5\n6.0\n", (None,), "pandas"),
        ("0,1\n1.5,2.0\n3.0,4.0", (3, 2), "pandas"),
        ("y\\x,0,1\n1,1,2\n0,3,4\n2,5,6", (2, 3), "line 4, column 1: coordinates must"),
        ("y\\x,0,1\n0,1,-2\n1,3,4", (2, 2), "line 2, column 3"),
        ("a,b,c\n1,2,\n3,4,", (None, None), "column 3 has no values"),
        ("x,density\n,0.5\n0.2,1\n0.3,2", (None,), "line 2"),
        ("about 0.5\n1\n2", (None,), "a title or a value"),
        ("a,1,2\nb,3,4\nTotal,4,6", (None, None), "totals"),
        ("1\n2\n\n3\n4", (None,), "line 3 is empty"),
        ("x,y,m\n0,0,1\n0,1,1\n1,0,1", (None, None), "every point of a grid"),
    ],
)
def test_doubtful_tables_are_refused(text, shape, message):
    with pytest.raises(mfg.InputError, match=message):
        sheet(text, shape, kind="density")


@pytest.mark.parametrize(
    "values", [SQUARE, SQUARE[:1], SQUARE[:, :1], np.arange(8.0).reshape(2, 2, 2)]
)
def test_matlab_files_keep_their_indices(values):
    io.savemat("5.mat", {"m0": values})
    io.savemat("7.mat", {"m0": values}, do_compression=True)
    save_as_matlab_73("73.mat", values)
    names = ["5.mat", "7.mat", "73.mat"]
    if values.ndim == 2:
        io.savemat("4.mat", {"m0": values}, format="4")
        io.savemat("sparse.mat", {"m0": sparse.csc_matrix(values)})
        np.savetxt("ascii.mat", values)
        assert read("ascii.mat", values.squeeze().shape) == values.squeeze().tolist()
        names += ["4.mat", "sparse.mat"]
    for source in (name + end for name in names for end in ("", ":m0", ":/m0")):
        assert read(source, values.squeeze().shape) == values.squeeze().tolist()


def test_bad_matlab_files():
    io.savemat("a.mat", {"rent": SQUARE, "name": "abc", "more": {"a": 1}})
    save_as_matlab_73("text.mat", SQUARE, "char")
    Path("cut.mat").write_bytes(Path("a.mat").read_bytes()[:200])
    for source, message in {
        "a.mat": "several variables",
        "a.mat:rant": "Did you mean rent",
        "a.mat:name": "plain array",
        "a.mat:more": "plain array",
        "text.mat": "not a full array of numbers",
        "cut.mat:rent": "damaged",
    }.items():
        with pytest.raises(mfg.InputError, match=message):
            read(source, (3, 3))


def test_hdf5_that_names_its_axes():
    with h5py.File("map.nc", "w") as file:
        file["m"], file["y"], file["x"] = SQUARE.T[::-1], [2, 1, 0], [0, 1, 2]
        for dim, name in zip(file["m"].dims, "yx", strict=True):
            file[name].make_scale()
            dim.attach_scale(file[name])
    assert read("map.nc", (3, 3)) == SQUARE.tolist()


@pytest.mark.parametrize("kind", ["mask", "density"])
def test_pictures_are_ink_on_paper_the_right_way_up(kind):
    grey = Image.fromarray(DRAWN)
    pictures = [grey.convert(mode) for mode in ("1", "L", "P", "LA", "RGB", "RGBA")]
    pictures.append(Image.fromarray(DRAWN.astype(np.uint16) * 257))
    pictures.append(Image.fromarray(np.stack([0 * DRAWN] * 3 + [255 - DRAWN], axis=-1)))
    for picture in pictures:
        picture.save("a.png")
        assert read("a.png", (3, 2), kind) == TOP_LEFT
    turned = Image.Exif()
    turned[0x0112] = 3
    grey.rotate(180).save("a.png", exif=turned)
    assert read("a.png", (3, 2), kind) == TOP_LEFT


@pytest.mark.parametrize("level", [np.uint8(51), np.uint16(13107)])
def test_grey_is_a_share_of_black(level):
    Image.fromarray(np.full((2, 2), level)).save("a.png")
    assert np.allclose(read("a.png", (2, 2)), 0.8)


def test_doubtful_pictures_are_refused():
    for pixel, ground, message in (
        ((255, 0, 0, 255), "white", "1 from the left and 0 from the top is coloured"),
        ((128, 128, 128, 255), "white", "is grey"),
        ((255, 255, 255, 255), (0, 0, 0, 0), "white on a transparent"),
    ):
        picture = Image.new("RGBA", (3, 2), ground)
        picture.putpixel((1, 0), pixel)
        picture.save("a.png")
        with pytest.raises(mfg.InputError, match=message):
            read("a.png", (None, None), "mask")
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:45])
    picture.convert("RGB").save("a.jpg")
    for name, message in (("cut.png", "damaged"), ("a.jpg", "are PNG")):
        with pytest.raises(mfg.InputError, match=message):
            read(name, (3, 2))


@pytest.mark.parametrize("boundary", ["wall", "periodic"])
@pytest.mark.parametrize("cells", [(5, 3), (13, 7), (40, 9)])
def test_resampling_conserves_mass(cells, boundary):
    table = np.random.default_rng(0).random((13, 7)) ** 9
    values = on_grid(table, cells, "density", boundary).values
    assert values.shape == cells and values.min() >= 0
    assert values.mean() == pytest.approx(table.mean(), rel=1e-12)


def test_resampling_keeps_things_in_their_place():
    assert on_grid([0, 0, 1, 3, 0, 0], (3,), "density").values == pytest.approx([0, 2, 0])
    assert on_grid([4, 0, 0, 0, 0, 0], (3,), "density", "periodic").values == pytest.approx(
        [2, 0, 0]
    )
    nodes = on_grid(np.linspace(0, 1, 9), (4,), "number", mfg.Dirichlet(0)).values
    assert nodes == pytest.approx([1 / 16, 0.25, 0.5, 0.75, 15 / 16])


@pytest.mark.parametrize("cells", [(7, 7), (16, 23), (130, 101)])
def test_a_resampled_wall_stays_closed(cells):
    plan = on_grid(np.eye(100), cells, "mask")
    assert ndimage.label(~plan.values)[1] == 2 and not plan.warnings


@pytest.mark.parametrize("wall", [0, 50, 98])
@pytest.mark.parametrize("second_door", [False, True])
def test_a_door_that_resampling_closes_is_named(wall, second_door):
    plan = np.zeros((100, 100))
    plan[wall : wall + 2] = 1
    plan[:, 31:35] = 0
    plan[:, 70:95] *= not second_door
    (warning,) = on_grid(plan, (16, 16), "mask").warnings
    assert "closes a passage about 0.04 wide" in warning and ", 0.3" in warning
    assert "-mfg_n 75,75" in warning and not on_grid(plan, (75, 75), "mask").warnings


def test_evacuation_from_a_smoothed_plan_on_any_grid():
    picture = Image.new("L", (800, 800), 255)
    ImageDraw.Draw(picture).ellipse((450, 90, 650, 290), fill=0)
    picture.resize((200, 200), Image.Resampling.LANCZOS).save("plan.png")
    options = QUIET | {"model_obstacle": "plan.png", "mfg_nt": 3, "mfg_nu": 0.1, "mfg_n": 26}
    solution = mfg.solve(evacuation, options | {"model_resample": True})
    centre = [x[i].mean() for x, i in zip(solution.x, np.nonzero(solution.obstacle), strict=True)]
    assert centre == pytest.approx([550 / 800, 1 - 190 / 800], abs=0.02)
    picture.save("plan.png")
    with pytest.raises(mfg.InputError, match="resample"):
        mfg.solve(evacuation, options)
    picture.resize((40, 20), Image.Resampling.NEAREST).save("wide.png")
    assert "stretched" in on_grid("wide.png", (16, 16), "mask").warnings[0]


def priced(price=None, **more):
    more = {"initial": 1, "nu": 0.1, "horizon": 2, "steps": 6, **more}
    return mfg.Game(
        mfg.Box((0, 1), 12),
        hamiltonian=lambda t, x, m, p, price: p**2 / 2 - m * price,
        fields={"price": price},
        **{"terminal": lambda x, price: price, **more},
    )


@pytest.mark.parametrize("method", ["auto", "picard"])
def test_fields_that_vary_in_time(method):
    options = QUIET | {"mfg_method": method, "mfg_tol": 1e-9}
    direct = mfg.Game(
        mfg.Box((0, 1), 12),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m * (1 + t) * x[0],
        terminal=lambda x: 3 * x[0],
        initial=1,
        nu=0.1,
        horizon=2,
        steps=6,
    )
    expected, times = mfg.solve(direct, options), np.array([-1, 0.3, 2.5])
    for price in (
        lambda t, x: (1 + t) * x[0],
        mfg.Data(np.outer(1 + times, expected.x[0]), times=times),
        mfg.Data(np.outer(1 + times, np.arange(0.5, 36) / 36), times=times, resample=True),
    ):
        assert np.allclose(mfg.solve(priced(price), options).u, expected.u, atol=1e-7)


def test_only_two_required_arguments_mean_time():
    mesh = Mesh.of(mfg.Box((0, 1), 4), (4,), 1, 1.0)
    x, times = mesh.coordinates([np.arange(4)]), np.arange(3)
    for source, shape in ((lambda x, a=2: a * x[0], (4,)), (lambda t, x: t, (3, 4)), (1, (4,))):
        field = sampler(source, mesh, "field 'a'", "number")
        assert field(x, times).shape == shape and field(x).shape == (4,)
        assert field.varies_in_time == (len(shape) == 2) and not field.is_fixed_table
    assert sampler(np.ones(4), mesh, "field 'a'", "number").is_fixed_table


@pytest.mark.parametrize(
    ("game", "message"),
    [
        (lambda: priced(mfg.Data(np.ones((2, 12)), times=[0, 1.9])), "must cover"),
        (lambda: priced(mfg.Data(np.ones((2, 12)), times=[0.1, 2])), "must cover"),
        (lambda: priced(mfg.Data(np.ones((2, 12)), times=[2, 0])), "increasing"),
        (lambda: priced(mfg.Data(np.ones((3, 12)), times=[0, 2], resample=True)), "shape"),
        (lambda: priced(1, initial=mfg.Data(np.ones((2, 12)), times=[0, 2])), "cannot vary"),
        (lambda: priced(1, terminal=mfg.Data(np.ones((2, 12)), times=[0, 2])), "cannot vary"),
        (lambda: priced(1, initial=lambda t, x: 1), "must take the arguments"),
        (lambda: priced(lambda x, t: 1), "in that order"),
        (lambda: priced(mfg.Data(np.sin)), "array or a file"),
    ],
)
def test_bad_data(game, message):
    with pytest.raises(mfg.InputError, match=message):
        mfg.solve(game, QUIET)

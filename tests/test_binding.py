"""One rule binds all functions: a name of the game gets its value, with a default or without."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg


def street(**changes):
    parts = {
        "box": mfg.Box((0, 1), 20),
        "hamiltonian": lambda t, x, m, p: p**2 / 2,
        "initial": 1,
        "nu": 0.05,
        "steps": 8,
    }
    return mfg.Game(**parts | changes)


def control(cost=lambda t, x, m, v: (v - 1) ** 2, **bounds):
    return {"hamiltonian": None, "controls": mfg.Control(cost, **bounds)}


def with_moment(weight):
    return {
        "couplings": {"z": mfg.Moment(weight)},
        "hamiltonian": lambda t, x, m, p, z: p**2 / 2 - z * x[0],
    }


def with_sides(side):
    return {"box": mfg.Box((0, 1), 20, side)}


# Each states a game by a function whose argument k has the wrong default, 0.
USES = {
    "hamiltonian": lambda k: {"hamiltonian": k(lambda t, x, m, p, k=0: p**2 / 2 - k * x[0])},
    "running cost": lambda k: control(k(lambda t, x, m, v, k=0: (v - k) ** 2)),
    "bound": lambda k: control(upper=k(lambda t, x, k=0: k)),
    "drift": lambda k: {"drift": k(lambda t, x, k=0: k + 0 * x[0])},
    "viscosity": lambda k: {"nu": k(lambda t, x, k=0: 0.01 + k * x[0])},
    "terminal cost": lambda k: {"terminal": k(lambda x, k=0: k * x[0])},
    "initial density": lambda k: {"initial": k(lambda x, k=0: 1 + k * x[0])},
    "target": lambda k: {"target": k(lambda x, k=0: 1 + k * (x[0] - 0.5))},
    "source": lambda k: {"source": k(lambda t, x, k=0: k * x[0])},
    "death": lambda k: {"death": k(lambda t, x, k=0: k * x[0])},
    "death cost": lambda k: {"death": 1, "death_cost": k(lambda t, x, k=0: k * x[0])},
    "weight": lambda k: with_moment(k(lambda x, k=0: k * x[0])),
    "exit cost": lambda k: with_sides(mfg.Exit(cost=k(lambda t, x, k=0: -k * x[0]))),
    "Dirichlet data": lambda k: with_sides(mfg.Dirichlet(0, k(lambda t, x, k=0: k + x[0]))),
}


def closed_over(function):
    """The function with k = 0.4 inside it, and no argument of that name."""
    names = ", ".join(function.__code__.co_varnames[: function.__code__.co_argcount - 1])
    return eval(f"lambda {names}: function({names}, 0.4)", {"function": function})


@pytest.mark.parametrize("use", USES)
def test_a_field_reaches_every_function_despite_a_default(use):
    bound = solve(street(**USES[use](lambda function: function), fields={"k": 0.4}))
    written_out = solve(street(**USES[use](closed_over)))
    with_default = solve(street(**USES[use](lambda function: function)))
    assert bound.m == pytest.approx(written_out.m, abs=1e-6)
    assert bound.social_cost == pytest.approx(written_out.social_cost, abs=1e-6)
    assert np.abs(bound.m - with_default.m).max() > 1e-3


def test_the_density_reaches_a_rate_and_a_terminal_cost_despite_a_default():
    removed = solve(street(death=lambda t, x, m=0: m, steps=400))
    assert removed.mass[-1] == pytest.approx(1 / (1 + 1), abs=1e-3)
    assert solve(street(terminal=lambda x, m=0: m)).social_cost == pytest.approx(1)


def test_a_partial_and_a_bound_method_keep_their_own_arguments():
    class Costs:
        def terminal(self, x, scale=2):
            return scale + 0 * x[0]

    assert solve(street(terminal=Costs().terminal)).social_cost == pytest.approx(2)
    tripled = functools.partial(Costs().terminal, scale=3)
    assert solve(street(terminal=tripled)).social_cost == pytest.approx(3)


CENTRED = street(
    couplings={"centre": mfg.Moment(lambda x: x[0])},
    hamiltonian=lambda t, x, m, p, centre: p**2 / 2 - (x[0] - centre) ** 2,
)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"terminal": lambda x, center: center}, "center in the place of m"),
        ({"terminal": lambda x, center=0.1: center}, "Did you mean centre"),
        ({"drift": lambda t, x, Centre=0: Centre}, "Did you mean centre"),
        ({"terminal": lambda x, u: u}, "No function sees the value u"),
        ({"nu": lambda t, x, centre=0.1: centre}, "cannot depend on the game's 'centre'"),
    ],
)
def test_a_near_miss_is_warned_of(changes, words):
    assert words in " ".join(solve(replace(CENTRED, **changes)).warnings)


def test_names_that_are_no_near_miss_draw_no_warning():
    terminal = lambda place, density, rent=0.2: rent * density  # noqa: E731
    assert solve(replace(CENTRED, terminal=terminal)).warnings == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drift": lambda t, x, center: center}, "Did you mean centre"),
        ({"nu": lambda t, x, centre: centre}, "'centre', which it cannot have"),
        ({"couplings": {"centre": mfg.Moment(lambda x, t: t)}}, "'t', which it cannot have"),
        ({"couplings": {"centre": mfg.Moment(lambda x, m: m)}}, "'m', which it cannot have"),
        ({"source": lambda x, t: 1}, r"\(t, x\), in that order"),
        ({"death": lambda t, x, u: u}, "No function sees the value u"),
    ],
)
def test_an_argument_that_cannot_be_given_is_refused(changes, words):
    with pytest.raises(mfg.InputError, match=words):
        solve(replace(CENTRED, **changes))


def test_a_moment_may_name_a_price_that_nothing_else_takes():
    """Spending p·∫x m must be 1, and the mean of x is one half."""
    game = street(
        couplings={"spent": mfg.Moment(lambda x, price: price * x[0])},
        prices={"price": mfg.Price(lambda spent: spent - 1, guess=1)},
    )
    assert solve(game).prices["price"] == pytest.approx(2)


def economy(sides):
    box = mfg.Box([(0, 1), (0, 2)], (6, 8), sides, names=("y", "wealth"))
    return street(box=box, hamiltonian=lambda t, x, m, p: p**2 / 2 - 1)


def test_a_side_takes_the_name_of_its_axis():
    final = solve(economy({"wealth+": mfg.Exit()})).m[-1]
    assert np.ptp(final, axis=0).max() < 1e-6 * np.ptp(final, axis=1).min()


def test_a_letter_keeps_its_axis_with_a_warning_if_another_has_that_name():
    solution = solve(economy({"y+": mfg.Exit()}))
    assert solution.m == pytest.approx(solve(economy({"wealth+": mfg.Exit()})).m)
    assert "belongs to the axis 'wealth'" in " ".join(solution.warnings)


def test_a_side_under_two_names_is_refused():
    with pytest.raises(mfg.InputError, match="given twice"):
        economy({"wealth+": "wall", "y+": mfg.Exit()})

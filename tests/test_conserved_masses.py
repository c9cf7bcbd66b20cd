"""A stationary game keeps the masses that the game in time keeps, or is refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg

EVERYONE = {"N": mfg.Moment(lambda x: 1 + 0 * x[0])}


def valley(cells=50, **changes):
    parts = {
        "hamiltonian": lambda t, x, m, p: p**2 / 2 - 10 * (x[0] - 0.7) ** 2,
        "initial": 1,
        "nu": 0.01,
        "discount": 0.05,
        "horizon": None,
    }
    return mfg.Game(mfg.Box((0, 1), cells), **(parts | changes))


@pytest.mark.parametrize("order", [1, 2])
def test_births_that_replace_deaths_keep_the_mass(order):
    def newborns(t, x, N):
        return 0.4 * N * (1 - x[0])

    game = valley(death=0.2, source=newborns, couplings=EVERYONE, initial=3)
    fixed = valley(death=0.2, source=lambda t, x: newborns(t, x, 3))
    ours, expected = (solve(each, mfg_order=order) for each in (game, fixed))
    assert ours.mass == pytest.approx(3)
    assert ours.m == pytest.approx(expected.m, abs=1e-4)
    assert ours.social_cost == pytest.approx(expected.social_cost, rel=1e-5)


def test_heirs_in_the_same_place_act_like_a_higher_discount():
    heirs = solve(valley(death=0.2, source=lambda t, x, m: 0.2 * m))
    impatient = solve(valley(discount=0.25))
    assert heirs.m == pytest.approx(impatient.m, abs=1e-5)
    assert heirs.u == pytest.approx(impatient.u, abs=1e-5)


@pytest.mark.parametrize("zero", [0, lambda t, x: 0 * x[0]])
@pytest.mark.parametrize("discount", [0, 0.05])
@pytest.mark.parametrize("names", [["death"], ["source"], ["death", "source"]])
def test_a_rate_of_zero_is_no_rate(names, discount, zero):
    ours = solve(valley(20, discount=discount, **dict.fromkeys(names, zero)))
    expected = solve(valley(20, discount=discount))
    assert ours.m == pytest.approx(expected.m, abs=1e-8)
    assert ours.social_cost == pytest.approx(expected.social_cost)


@pytest.mark.parametrize("rate", [0, lambda t, x: 0 * x[0], lambda t, x, m: 0 * m])
def test_populations_that_never_switch_keep_their_masses(rate):
    crowds = {"few": mfg.Population(mass=0.2), "many": mfg.Population(mass=3)}
    solution = solve(valley(20, populations=crowds, switching={("few", "many"): rate}))
    assert [own.mass[0] for own in solution.populations.values()] == pytest.approx([0.2, 3])


def test_the_dead_of_one_population_are_born_into_the_other():
    crowds = {
        "young": mfg.Population(death=2, source=lambda t, x, old: old, initial=1),
        "old": mfg.Population(death=1, source=lambda t, x, young: 2 * young, initial=5),
    }
    solution = solve(valley(20, populations=crowds))
    assert [own.mass[0] for own in solution.populations.values()] == pytest.approx([2, 4])


@pytest.mark.parametrize(("cells", "order"), [((32, 8), 1), ((128, 64), 1), ((21, 9), 2)])
def test_permanent_types_keep_their_shares(cells, order):
    game = mfg.Game(
        mfg.Box([(0, 1), (0, 1)], cells),
        controls=[mfg.Control(lambda t, x, m, v: v**2 / 2 + 3 * x[1] * (x[0] - 0.7) ** 2), None],
        initial=lambda x: 1 + x[1],
        nu=(0.02, 0),
        discount=0.05,
        horizon=None,
    )
    solution = solve(game, mfg_order=order)
    assert solution.m.mean(axis=0) == pytest.approx(1 + solution.x[1])
    assert not solution.warnings


def test_each_basin_of_a_drift_keeps_the_crowd_that_starts_in_it():
    game = valley(
        20,
        hamiltonian=lambda t, x, m, p: 0 * p - x[0],
        drift=lambda t, x: x[0] - 0.3,
        nu=0,
    )
    assert solve(game).m[[0, -1]] / 20 == pytest.approx([0.3, 0.7])


def wall(x):
    return np.abs(x[0] - 0.3) < 0.05


def two_rooms(**changes):
    parts = {
        "hamiltonian": lambda t, x, m, p: p**2 / 2 - 1 - 10 * x[1] ** 2,
        "initial": lambda x: ~wall(x),
        "source": lambda t, x: 1.0 * (x[0] > 0.5),
        "nu": 0.02,
        "discount": 0.1,
        "horizon": None,
    }
    box = mfg.Box([(0, 1), (0, 1)], 20, {"x+": mfg.Exit()}, obstacle=wall)
    return mfg.Game(box, **(parts | changes))


def test_a_sealed_room_keeps_its_crowd_beside_one_with_a_source():
    solution = solve(two_rooms())
    assert solution.m[:5].sum() * solution.cell_volume == pytest.approx(0.25)
    assert solution.outflow == pytest.approx(0.5, abs=1e-5)
    assert abs(solution.exploitability()) < 1e-6


def test_a_price_may_balance_births_and_deaths():
    game = valley(
        20,
        death=0.2,
        source=lambda t, x, m, fertility: fertility * m,
        couplings=EVERYONE,
        prices={"fertility": mfg.Price(lambda N, fertility: fertility * N - 0.6, guess=0.2)},
    )
    assert solve(game).mass == pytest.approx(3, abs=1e-5)


def crowds(*names, **masses):
    return {name: mfg.Population(initial=masses.get(name, 1)) for name in names}


REFUSED = {
    "2 rooms": two_rooms(discount=0),
    "grows for ever": two_rooms(source=lambda t, x: 1.0 * (x[0] < 0.2)),
    "births less deaths are 0.1 times": valley(death=0.2, source=lambda t, x, m: 0.3 * m),
    "dies out": valley(death=0.2, source=lambda t, x, N: 0.1 * N, couplings=EVERYONE),
    "no inflow": valley(death=0.2, source=0),
    "never return": valley(populations=crowds(*"abc"), switching={("a", "b"): 1, ("a", "c"): 2}),
    "depends on their way": valley(
        hamiltonian=lambda t, x, m, p: 0 * p - x[0],
        drift=lambda t, x: np.sin(2 * np.pi * (x[0] - 0.5)),
        nu=lambda t, x: 0.1 * (np.abs(x[0] - 0.5) < 0.2),
    ),
    "weighted sum": valley(
        populations={
            "a": mfg.Population(death=1, source=lambda t, x, b: b / 2),
            "b": mfg.Population(death=1, source=lambda t, x, a: 2 * a),
        }
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_masses_that_nothing_fixes_are_refused(cause):
    with pytest.raises(mfg.InputError, match=cause):
        solve(REFUSED[cause])


def test_an_epidemic_that_ends_is_solved_only_in_time():
    """How many are never ill depends on its course, and any number is a stationary state."""
    game = valley(
        10,
        populations=crowds("well", "ill", "immune", ill=0.1, immune=0.1),
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        switching={("well", "ill"): lambda t, x, ill: 0.5 * ill, ("ill", "immune"): 1},
    )
    with pytest.raises(mfg.ConvergenceError, match="solve it in time"):
        solve(game)
    assert solve(replace(game, horizon=5)).populations["well"].mass[-1] > 0.5


def test_a_crowd_may_find_its_balance_far_from_m0():
    def death(t, x, m):
        return 0.1 + np.maximum(m - 100, 0) / 500

    game = valley(hamiltonian=lambda t, x, m, p: p**2 / 2, source=lambda t, x, m: m, death=death)
    assert solve(game).mass == pytest.approx(550)


def two_wells(**changes):
    return valley(
        40, hamiltonian=lambda t, x, m, p: p**2 / 2 - np.cos(4 * np.pi * x[0]), nu=0, **changes
    )


@pytest.mark.parametrize("cells", [38, 40, 44, 52, 61, 80])
@pytest.mark.parametrize("order", [1, 2])
def test_a_well_that_no_one_would_leave_is_not_emptied_in_silence(order, cells):
    """Rounding decides how much each well gets, so several grids stand for several processors."""
    try:
        solution = solve(two_wells(), mfg_order=order, mfg_n=cells)
    except mfg.ConvergenceError as error:
        assert "depends on their way" in str(error)
    else:
        assert any("falls into groups" in warning for warning in solution.warnings)


def test_one_well_without_noise_gathers_everyone():
    solution = solve(valley(nu=0))
    assert solution.m @ solution.x[0] * solution.cell_volume == pytest.approx(0.7, abs=0.011)
    assert not solution.warnings


def test_a_source_in_an_obstacle_is_named():
    box = mfg.Box((0, 1), 32, obstacle=lambda x: x[0] > 0.75)
    game = replace(valley(death=1, source=lambda t, x: 1.0 * (x[0] > 0.8)), box=box)
    with pytest.raises(mfg.InputError, match="zero at every grid point outside the obstacles"):
        solve(game)


def test_each_room_keeps_its_mass_if_heirs_may_be_of_either_population():
    def heirs(share):
        return mfg.Population(
            initial=lambda x: 1 - x[0], source=lambda t, x, a, b: share * 0.2 * (a + b)
        )

    box = mfg.Box((0, 1), 20, obstacle=lambda x: abs(x[0] - 0.5) < 0.05)
    game = valley(death=0.2, populations={"a": heirs(0.3), "b": heirs(0.7)})
    solution = solve(replace(game, box=box))
    left = solution.x[0] < 0.45
    due = 2 * (1 - solution.x[0][left]).sum()
    assert solution.populations["a"].m[left].sum() == pytest.approx(0.3 * due, rel=1e-5)
    assert solution.populations["b"].m[left].sum() == pytest.approx(0.7 * due, rel=1e-5)
    assert not any("source" in warning for warning in solution.warnings)


def dynasties(types):
    """Two populations of permanent types along y. Each type's heirs may join either population."""

    def heirs(share):
        return mfg.Population(
            initial=lambda x: 1 + x[1], source=lambda t, x, a, b: share * 0.2 * (a + b)
        )

    return mfg.Game(
        mfg.Box([(0, 1), (0, 1)], (4, types)),
        populations={"a": heirs(0.3), "b": heirs(0.7)},
        controls=[mfg.Control(lambda t, x, m, v: v**2 / 2 + x[0] + m), None],
        nu=(0.05, 0),
        death=0.2,
        discount=1,
        horizon=None,
    )


def test_each_of_many_types_keeps_its_mass():
    solution = solve(dynasties(20))
    assert solution.m.mean(axis=0) == pytest.approx(2 * (1 + solution.x[1]))


def test_more_types_than_can_be_told_apart_are_refused():
    with pytest.raises(mfg.InputError, match="do not fix those masses"):
        solve(dynasties(101))

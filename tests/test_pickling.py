"""Solutions that travel: to other processes, and from several ranks to each."""

import copy
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from games import solve
from launch import run

import mfgpetsc as mfg


def hamiltonian(t, x, m, p):
    return p**2 / 2 - m


def terminal(x):
    return 4 * x[0]


GAME = mfg.Game(mfg.Box((0, 1), 12), hamiltonian=hamiltonian, initial=1, terminal=terminal, nu=0.1)
WITH_LAMBDA = replace(GAME, terminal=lambda x: 4 * x[0])


def sent(item):
    return pickle.loads(pickle.dumps(item))


def test_a_game_that_pickles_goes_along():
    solution = solve(GAME)
    arrived = sent(solution)
    assert np.array_equal(arrived.m, solution.m) and repr(arrived) == repr(solution)
    assert abs(arrived.exploitability()) < 1e-5


def test_a_game_with_a_lambda_is_left_behind_and_can_be_given_back():
    solution = solve(WITH_LAMBDA)
    arrived = sent(sent(solution))
    assert np.array_equal(arrived.u, solution.u)
    with pytest.raises(mfg.InputError, match="left behind.*lambda"):
        arrived.exploitability()
    arrived.game = WITH_LAMBDA
    assert abs(arrived.exploitability()) < 1e-5
    assert copy.copy(solution).game is copy.deepcopy(solution).game is solution.game


def test_a_game_that_the_reader_cannot_import_is_left_behind(monkeypatch):
    packed = pickle.dumps(solve(GAME))
    monkeypatch.delattr(sys.modules[__name__], "terminal")
    arrived = pickle.loads(packed)
    assert arrived.converged
    with pytest.raises(mfg.InputError, match="left behind.*terminal"):
        arrived.picard_spectrum()


def test_a_convergence_error_brings_its_last_good_state():
    with pytest.raises(mfg.ConvergenceError) as caught:
        solve(WITH_LAMBDA, snes_max_it=1, mfg_fallbacks=False)
    arrived = sent(caught.value)
    assert str(arrived) == str(caught.value) and not arrived.solution.converged
    assert np.array_equal(arrived.solution.m, caught.value.solution.m)


IN_SHORT_MESSAGES = """
import contextlib, pickle, numpy as np
from mfgpetsc.runtime.parallel import MPI
from mfgpetsc.files import record, writing
from mfgpetsc.grid.partition import Partition

class Narrow(MPI.Intracomm):
    def gather(self, values):
        assert values.size * self.size <= record.MESSAGE_VALUES
        return super().gather(values)

    def allgather(self, values):
        assert values.size * self.size <= record.MESSAGE_VALUES
        return super().allgather(values)

record.MESSAGE_VALUES = 12
comm, partition = Narrow(MPI.COMM_WORLD), Partition.even((5, 7), (1, 3))

def spread(whole, **groups):
    block = np.asfortranarray(whole[(..., *partition.block(comm.rank))])
    return record.Record({"m": block}, {}, {}, partition, comm, groups)

whole = np.arange(105.0).reshape(3, 5, 7)
outer = spread(whole, inner=spread(-whole, innermost=spread(whole[1])))
with contextlib.suppress(pickle.PicklingError):
    pickle.dumps(outer)
    raise AssertionError("One rank's block was pickled as if it were the field.")
outer.gather()
writing.write_record(outer, "nested.h5")
with open(f"{comm.rank}.pickle", "wb") as file:
    pickle.dump(outer, file)
"""


def test_fields_and_groups_are_gathered_and_saved_in_short_messages():
    Path("script.py").write_text(IN_SHORT_MESSAGES)
    run("script.py", ranks=3, timeout=60)
    whole = np.arange(105.0).reshape(3, 5, 7)
    expected = [whole.tolist(), (-whole).tolist(), whole[1].tolist()]
    for rank in range(3):
        outer = pickle.loads(Path(f"{rank}.pickle").read_bytes())
        records = outer, outer.groups["inner"], outer.groups["inner"].groups["innermost"]
        assert [record.fields["m"].tolist() for record in records] == expected
    with h5py.File("nested.h5") as file:
        assert [file[f"{g}/m"][()].tolist() for g in ("", "inner", "inner/innermost")] == expected

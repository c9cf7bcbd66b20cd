"""Evacuation: a crowd leaves a room with obstacles through two doors. An example to copy.

    H = |p|²/(2(1 + m)^β) − urgency − κ m,   g = penalty

An agent pays `urgency` for each moment inside, `penalty` if still inside at the end, and nothing
once out. Crowds are both unpleasant and slow. The derivatives of H are automatic.

    mpiexec -n 2 python apps/evacuation.py -options_file options/evacuation.opts

takes a few seconds and reports the cost 1.657994, and that a mass of 0.99994 gets out.
For your own floor plan, add -model_obstacle plan.png -model_resample.
"""

import numpy as np

import mfgpetsc as mfg


def furniture(x: np.ndarray) -> np.ndarray:
    counter = (np.abs(x[0] - 0.55) < 0.04) & (np.abs(x[1] - 0.65) < 0.2)
    pillar = (x[0] - 0.75) ** 2 + (x[1] - 0.3) ** 2 < 0.08**2
    return counter | pillar


def audience(x: np.ndarray) -> np.ndarray:
    return (np.abs(x[0] - 0.25) < 0.15) & (np.abs(x[1] - 0.55) < 0.3)


def evacuation(
    beta: float = 0.75,
    kappa: float = 0.1,
    urgency: float = 1.0,
    penalty: float = 1.0,
    door: float = 0.15,
    obstacle: str | None = None,
    crowd: str | None = None,
    resample: bool = False,
) -> mfg.Game:
    """A crowd leaves a room with obstacles through two doors.

    beta: how strongly density slows agents down
    kappa: weight of the crowding cost
    urgency: cost of each unit of time inside
    penalty: cost of being inside at the end
    door: width of each door
    obstacle: a PNG plan with black walls, or an array file with 1 in each blocked cell
    crowd: such a file with the initial density, which is scaled to unit mass
    resample: fit files of any size to the grid
    """
    plan = mfg.Data(obstacle, resample=resample) if obstacle else furniture
    doors = {
        "x+": mfg.Exit(where=lambda x: np.abs(x[1] - 0.7) < door / 2),
        "y-": mfg.Exit(where=lambda x: np.abs(x[0] - 0.7) < door / 2),
    }
    return mfg.Game(
        mfg.Box([(0, 1), (0, 1)], cells=64, boundary=doors, obstacle=plan),
        hamiltonian=lambda t, x, m, p: p**2 / (2 * (1 + m) ** beta) - urgency - kappa * m,
        initial=mfg.Data(crowd, resample=resample) if crowd else audience,
        normalize=True,
        terminal=penalty,
        nu=0.01,
        horizon=2.0,
        steps=30,
        name="evacuation",
    )


if __name__ == "__main__":
    mfg.run_app(evacuation)

"""Solve a built-in model, and print its counts and memory as JSON: --app NAME [OPTIONS]."""

import importlib
import json
import resource
import sys

import mfgpetsc as mfg


def main() -> None:
    name = sys.argv[sys.argv.index("--app") + 1]
    solution = mfg.solve(getattr(importlib.import_module(f"mfgpetsc.apps.{name}"), name))

    from mpi4py import MPI

    kilobytes = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    history = [
        {"method": row["method"].decode()}
        | {column: int(row[column]) for column in ("iterations", "linear_iterations")}
        for row in solution.history
    ]
    figures = {"cost": solution.cost[0], "residual": solution.residual, "history": history}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures | {"gigabytes": kilobytes * 1024 / 1e9}))


if __name__ == "__main__":
    main()

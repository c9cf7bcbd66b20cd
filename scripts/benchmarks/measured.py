"""Solve a built-in model, and print its counts and memory as JSON: --app NAME [OPTIONS]."""

import importlib
import json
import resource
import sys

from mfgpetsc.runner import entry


def main() -> None:
    name, *words = sys.argv[2:]
    model = getattr(importlib.import_module(f"mfgpetsc.apps.{name}"), name)
    # The path of an app, on which the solution is never copied to every rank.
    comm = entry.communicator(None)
    options = entry.read_options(None, words, comm, strict=True)
    solution = entry.solve_all(model, options, comm, keep=lambda solution: solution)[-1]
    kilobytes = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    history = [
        {"method": row["method"].decode()}
        | {column: int(row[column]) for column in ("iterations", "linear_iterations")}
        for row in solution.history
    ]
    figures = {"cost": solution.social_cost, "residual": solution.residual, "history": history}
    if comm.rank == 0:
        print(json.dumps(figures | {"gigabytes": kilobytes * 1024 / 1e9}))


if __name__ == "__main__":
    main()

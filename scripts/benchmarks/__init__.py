"""Timings of mfgpetsc, and the solvers that it is timed against, which share no code with it."""

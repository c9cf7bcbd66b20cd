"""The solvers that mfgpetsc is timed against. They share no code with it."""

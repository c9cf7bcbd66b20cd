"""Nonlinear solvers for one problem on one grid: Newton, Picard and their stopping rules."""

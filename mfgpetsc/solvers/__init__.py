"""Solvers for one problem on one grid: Newton, Picard and their linear algebra."""

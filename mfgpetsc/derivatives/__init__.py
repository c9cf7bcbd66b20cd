"""Automatic derivatives of pointwise NumPy functions. They know nothing of games."""

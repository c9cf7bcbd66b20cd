"""What the eigenvalues of the Picard map mean for its damping."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array


@dataclass(frozen=True, eq=False)
class PicardSpectrum:
    """The outer eigenvalues of the undamped, linearised Picard map P, largest first."""

    eigenvalues: Array

    @property
    def dominant(self) -> complex:
        return complex(self.eigenvalues[0])

    def radius(self, theta: float) -> float:
        """The spectral radius of (1 − θ) I + θ P. Picard converges locally if it is below 1."""
        # P smooths, so its other eigenvalues crowd around zero.
        return float(np.abs(1 - theta + theta * np.append(self.eigenvalues, 0)).max())

    @property
    def best_theta(self) -> float:
        """The θ in (0, 1] with the smallest radius."""
        from scipy.optimize import minimize_scalar

        return float(minimize_scalar(self.radius, bounds=(0, 1), options={"xatol": 1e-7}).x)

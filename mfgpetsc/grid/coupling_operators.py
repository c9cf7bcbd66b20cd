"""Convolutions and moments of a distributed density."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..problem.couplings import Convolution, Coupling, Moment
from ..problem.mesh import Mesh, stacked_grid
from ..problem.sampling import sampled
from ..runtime.parallel import collectively, global_sum
from ..scheme.patch import HALO
from .layout import Layout
from .partition import Partition


class Operator(Protocol):
    # The weight with which the preconditioner may treat the coupling as m itself.
    local_share: float

    def padded(self, m: Array, without: float = 0.0) -> Array:
        """The coupling's value at each time, less `without` times m, on the padded points."""

    def weights(self, rows: Sequence[Array]) -> Array:
        """Its matrix, of shape (*block of points `rows`, *all points)."""


def coupling_operator(name: str, coupling: Coupling, mesh: Mesh, layout: Layout) -> Operator:
    with collectively(layout.comm):
        if isinstance(coupling, Moment):
            return MomentOperator(name, coupling, mesh, layout)
        return ConvolutionOperator(name, coupling, mesh, layout)


class MomentOperator:
    local_share = 0.0

    def __init__(self, name: str, moment: Moment, mesh: Mesh, layout: Layout) -> None:
        self.name, self.moment, self.mesh, self.layout = name, moment, mesh, layout
        self.owned = self._on([np.arange(part.start, part.stop) for part in layout.block])

    def _on(self, indices: Sequence[Array]) -> Array:
        x = self.mesh.coordinates(indices)
        weight = sampled(self.moment.weight, x, f"weight of {self.name!r}", "number")
        return weight * self.mesh.cell_volume

    def padded(self, m: Array, without: float = 0.0) -> Array:
        assert without == self.local_share
        local = m.reshape(len(m), -1, order="F") @ self.owned.ravel(order="F")
        values = global_sum(self.layout.comm, local).reshape(-1, *[1] * self.mesh.dim)
        return np.broadcast_to(values, (len(m), *(n + 2 * HALO for n in self.layout.shape)))

    def weights(self, rows: Sequence[Array]) -> Array:
        whole = self._on([np.arange(n) for n in self.mesh.shape])
        return np.broadcast_to(whole, (*map(len, rows), *whole.shape))


class ConvolutionOperator:
    """By FFT. The ranks trade their blocks of space for shares of the time steps, and back."""

    def __init__(self, name: str, convolution: Convolution, mesh: Mesh, layout: Layout) -> None:
        from scipy import fft  # Late: a local game should not pay for the import.

        self.fft, self.mesh, self.layout = fft, mesh, layout
        # A bounded axis is padded with zeros, so that nothing wraps around.
        self.lengths = [
            axis.size if axis.periodic else fft.next_fast_len(2 * axis.size - 1, real=True)
            for axis in mesh.axes
        ]
        self.kernel = self._sampled(name, convolution)
        self.transform = fft.rfftn(self.kernel)
        self.non_negative = bool((self.kernel >= 0).all())
        self.local_share = float(self.kernel.flat[0])

    def _sampled(self, name: str, convolution: Convolution) -> Array:
        """The kernel times the cell volume, with negative displacements wrapped to the end."""
        shifts = [
            np.arange(axis.size) - axis.size // 2
            if axis.periodic
            else np.arange(1 - axis.size, axis.size)
            for axis in self.mesh.axes
        ]
        z = stacked_grid([k * axis.spacing for k, axis in zip(shifts, self.mesh.axes, strict=True)])
        values = sampled(convolution.kernel, z, f"kernel of {name!r}", "number")
        if convolution.normalize and not values.sum() > 0:
            raise InputError(f"The kernel of {name!r} has no positive mass to normalize.")
        kernel = np.zeros(self.lengths)
        kernel[np.ix_(*shifts)] = values
        return kernel / values.sum() if convolution.normalize else kernel * self.mesh.cell_volume

    def padded(self, m: Array, without: float = 0.0) -> Array:
        result = self._convolve(m) if self.layout.comm.size == 1 else self._convolve_shared(m)
        return self.layout.padded(result - without * m if without else result)

    def _convolve_shared(self, m: Array) -> Array:
        comm, partition = self.layout.comm, self.layout.partition
        shares = Partition.even([len(m)], [comm.size])
        times = [shares.block(rank) for rank in range(comm.size)]
        blocks = [(slice(None), *partition.block(rank)) for rank in range(comm.size)]
        slices = np.empty((shares.counts[0][comm.rank], *partition.shape))
        self._trade(m, times, slices, blocks)
        result = np.empty(m.shape, order="F")
        self._trade(self._convolve(slices), blocks, result, times)
        return result

    def _trade(self, source: Array, parts: list, target: Array, places: list) -> None:
        """Send source[parts[r]] to each rank r, and put what r sends at target[places[r]]."""
        sent = [source[part].ravel() for part in parts]
        counts = [target[place].size for place in places]
        received = np.empty(sum(counts))
        outgoing = [np.concatenate(sent), [piece.size for piece in sent]]
        self.layout.comm.Alltoallv(outgoing, [received, counts])
        for place, piece in zip(places, np.split(received, np.cumsum(counts)[:-1]), strict=True):
            target[place] = piece.reshape(target[place].shape)

    def _convolve(self, slices: Array) -> Array:
        if slices.size == 0:
            return slices
        axes = range(1, slices.ndim)
        spectrum = self.fft.rfftn(np.ascontiguousarray(slices), self.lengths, axes)
        spectrum *= self.transform
        result = self.fft.irfftn(spectrum, self.lengths, axes, overwrite_x=True)
        result = result[(slice(None), *map(slice, self.mesh.shape))]
        if self.non_negative and slices.min() >= 0:
            # The exact sum cannot be negative, but the transform's rounding can.
            np.maximum(result, 0.0, out=result)
        return result

    def weights(self, rows: Sequence[Array]) -> Array:
        grids = np.ix_(*rows, *map(np.arange, self.mesh.shape))
        dim = self.mesh.dim
        shifts = [(grids[a] - grids[dim + a]) % self.lengths[a] for a in range(dim)]
        return self.kernel[tuple(shifts)]

"""The convolution of a distributed density."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..base.arrays import Array, largest
from ..base.errors import InputError
from ..problem.cell_means import cell_means
from ..problem.couplings import Convolution
from ..problem.mesh import Mesh, stacked_grid
from ..problem.sampling import sampled
from .layout import Layout
from .partition import Partition

# A negative Fourier coefficient below this share of the mass is too weak to matter.
RIPPLE = 1e-4
# Products with matrices beat the FFT up to this sum of the axes' lengths, if their largest prime
# factors add up to more than this share of it.
SHORT_AXES, AWKWARD = 300, 1 / 3


def _largest_prime_factor(number: int) -> int:
    for factor in range(2, math.isqrt(number) + 1):
        if number % factor == 0:
            return _largest_prime_factor(number // factor)
    return number


def _is_even(kernel: Array) -> bool:
    """Along each axis by itself, to rounding."""
    mirrored = (np.roll(np.flip(kernel, axis), 1, axis) for axis in range(kernel.ndim))
    return all(largest(kernel - own) <= 1e-14 * largest(kernel) for own in mirrored)


class _Hartley:
    """An even kernel is diagonal in the real basis cos + sin, which BLAS applies axis by axis.

    The arrays are transposed inside, so that they are in C order with time as the last axis.
    """

    def __init__(self, kernel: Array, shape: Sequence[int]) -> None:
        self.gains = np.ascontiguousarray(np.fft.fftn(kernel).real.T[..., None] / kernel.size)
        self.bases = []
        for length, size in zip(kernel.shape[::-1], shape[::-1], strict=True):
            turns = np.outer(range(length), range(size)) % length / length
            self.bases.append(np.cos(2 * np.pi * turns) + np.sin(2 * np.pi * turns))

    def convolved(self, slices: Array) -> Array:
        spectrum = _along_axes(self.bases, np.ascontiguousarray(slices.T))
        spectrum *= self.gains
        return _along_axes([basis.T for basis in self.bases], spectrum).T


def _along_axes(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one matrix along each of the first axes."""
    for axis, matrix in enumerate(matrices):
        before = values.shape[:axis]
        after = values.shape[axis + 1 :]
        product = matrix @ values.reshape(*before, values.shape[axis], -1)
        values = product.reshape(*before, len(matrix), *after)
    return values


class ConvolutionOperator:
    """By transforms. The ranks trade their blocks of space for shares of the steps, and back."""

    def __init__(self, name: str, convolution: Convolution, mesh: Mesh, layout: Layout) -> None:
        from scipy import fft  # Late: a local game should not pay for the import.

        self.fft = fft
        self.mesh = mesh
        self.layout = layout
        # A bounded axis is padded with zeros, so that nothing wraps around.
        self.lengths = [
            axis.size if axis.periodic else fft.next_fast_len(2 * axis.size - 1, real=True)
            for axis in mesh.axes
        ]
        self.kernel = self._sampled(name, convolution)
        self.transform = fft.rfftn(self.kernel)
        self.hartley = _Hartley(self.kernel, mesh.shape) if self._suits_hartley() else None
        self.non_negative = bool((self.kernel >= 0).all())
        # The most negative Fourier coefficient, as a share of the kernel's mass.
        self.lowest_gain = float((self.transform.real / (self.kernel.sum() or np.inf)).min())
        # As a cost of crowding, the convolution then rewards some ripples of the density.
        self.rewards_ripples = self.lowest_gain < -RIPPLE
        # The weight with which a preconditioner may treat the convolution as m itself.
        self.local_share = float(self.kernel.flat[0])

    def _suits_hartley(self) -> bool:
        total = sum(self.lengths)
        is_awkward = sum(map(_largest_prime_factor, self.lengths)) > AWKWARD * total
        return is_awkward and total <= SHORT_AXES and _is_even(self.kernel)

    def _sampled(self, name: str, convolution: Convolution) -> Array:
        """The kernel times the cell volume, with negative displacements wrapped to the end."""
        reaches = [axis.size // 2 if axis.periodic else axis.size - 1 for axis in self.mesh.axes]
        shifts = [np.arange(-reach, reach + 1) for reach in reaches]
        z = stacked_grid([k * axis.spacing for k, axis in zip(shifts, self.mesh.axes, strict=True)])
        at = partial(sampled, convolution.kernel, what=f"kernel of {name!r}", kind="number")
        if self.mesh.order == 1:
            values = at(z)
        else:
            padded = np.pad(z, [(0, 0), *[(2, 2)] * len(z)], "edge")
            values = cell_means(at, padded, [axis.spacing for axis in self.mesh.axes])
        for k, axis in enumerate(self.mesh.axes):
            if axis.periodic and axis.size % 2 == 0:
                # The point opposite is equally near both ways round, and counts half for each.
                values.swapaxes(0, k)[[0, -1]] /= 2
        if convolution.normalize and not values.sum() > 0:
            raise InputError(f"The kernel of {name!r} has no positive mass to normalize.")
        kernel = np.zeros(self.lengths)
        np.add.at(kernel, np.ix_(*shifts), values)
        return kernel / values.sum() if convolution.normalize else kernel * self.mesh.cell_volume

    def apply(self, m: Array, without: float = 0.0, *, transposed: bool = False) -> Array:
        """The convolution at each time, less `without` times m. Collective."""
        transform = self.transform.conj() if transposed else self.transform
        convolve = self._convolve if self.layout.comm.size == 1 else self._convolve_shared
        result = convolve(m, transform)
        return result - without * m if without else result

    def _convolve_shared(self, m: Array, transform: Array) -> Array:
        comm = self.layout.comm
        partition = self.layout.partition
        shares = Partition.even([len(m)], [comm.size])
        times = [shares.block(rank) for rank in range(comm.size)]
        blocks = [(slice(None), *partition.block(rank)) for rank in range(comm.size)]
        slices = np.empty((shares.counts[0][comm.rank], *partition.shape))
        self._trade(m, times, slices, blocks)
        result = np.empty(m.shape, order="F")
        self._trade(self._convolve(slices, transform), blocks, result, times)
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

    def _convolve(self, slices: Array, transform: Array) -> Array:
        if slices.size == 0:
            return slices
        result = self.hartley.convolved(slices) if self.hartley else self._by_fft(slices, transform)
        if self.non_negative and slices.min() >= 0:
            # The exact sum cannot be negative, but the transform's rounding can.
            np.maximum(result, 0.0, out=result)
        return result

    def _by_fft(self, slices: Array, transform: Array) -> Array:
        axes = range(1, slices.ndim)
        spectrum = self.fft.rfftn(np.ascontiguousarray(slices), self.lengths, axes)
        spectrum *= transform
        result = self.fft.irfftn(spectrum, self.lengths, axes, overwrite_x=True)
        return result[(slice(None), *map(slice, self.mesh.shape))]

    def weights(self, rows: Sequence[Array]) -> Array:
        """Its matrix, of shape (*block of points `rows`, *all points)."""
        grids = np.ix_(*rows, *map(np.arange, self.mesh.shape))
        dim = self.mesh.dim
        shifts = [(grids[a] - grids[dim + a]) % self.lengths[a] for a in range(dim)]
        return self.kernel[tuple(shifts)]

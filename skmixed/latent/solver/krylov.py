"""Conjugate gradients for A = I + O, where O is known only by its products with vectors.

The iteration is also Lanczos's: its step lengths give a small tridiagonal matrix, from which
b'f(A)b and f(A)b follow for any smooth f (Golub and Meurant 2010). Vectors are the columns of an
(n, w) array, and each converges on its own.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from skmixed.core.overflow import Unsolved
from skmixed.core.typing import Floats

Function = Callable[[Floats], Floats]
# Well-mixed levels need ten, and real tables up to a few hundred.
_MOST_STEPS = 5000


class _Step(NamedTuple):
    residual: Floats
    squares: Floats  # of each residual, or zero once it has converged
    direction: Floats
    length: Floats


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("iw,iw->w", first, second)


class Krylov:
    """`solution` is A⁻¹b for each column b, to a relative residual of `tolerance`.

    Raises LinAlgError if A turns out not to be positive definite.
    """

    def __init__(self, times_rest: Function, columns: Floats, tolerance: float) -> None:
        self._times_rest, self._columns, self._tolerance = times_rest, columns, tolerance
        self.solution, history = np.zeros(columns.shape), []
        for step in self._steps():
            self.solution += step.length * step.direction
            history.append((step.squares, step.length))
        self._history = np.reshape(history, (-1, 2, columns.shape[1]))

    def _steps(self) -> Iterator[_Step]:
        residual, direction = self._columns.copy(), self._columns.copy()
        squares = _dots(residual, residual)
        enough = self._tolerance**2 * squares
        for _ in range(_MOST_STEPS):
            if not (active := squares != 0).any():
                return
            image = self._times_rest(direction)
            image += direction
            curvature = np.where(active, _dots(direction, image), 1.0)
            if not 0 < curvature.min() <= curvature.max() < np.inf:
                raise np.linalg.LinAlgError(
                    "The precision of the effects is not positive definite."
                )
            yield _Step(residual, squares, direction, length := squares / curvature)
            image *= length
            residual -= image
            before, squares = np.where(active, squares, 1.0), _dots(residual, residual)
            squares[squares <= enough] = 0.0
            direction *= squares / before
            direction += residual
        raise Unsolved(
            f"Conjugate gradients did not find the effects in {_MOST_STEPS:,} steps: the crossed "
            "factors can hardly be told apart. Drop one of them, or merge rare levels."
        )

    @cached_property
    def _spectra(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each column: the lengths of its residuals, and A's eigenpairs in their basis."""
        spectra = []
        for squares, lengths in self._history.T:
            squares, lengths = squares[squares > 0], lengths[squares > 0]
            if not len(squares):  # b is zero
                squares, lengths = np.zeros(1), np.ones(1)
            ratios, diagonal = squares[1:] / squares[:-1], 1 / lengths
            diagonal[1:] += ratios / lengths[:-1]
            values, vectors = eigh_tridiagonal(diagonal, -np.sqrt(ratios) / lengths[:-1])
            spectra.append((np.sqrt(squares), np.maximum(values, np.finfo(float).eps), vectors))
        return spectra

    def forms(self, function: Function) -> Floats:
        """b'f(A)b for each column."""
        return np.array(
            [function(values) @ (sizes[0] * axes[0]) ** 2 for sizes, values, axes in self._spectra]
        )

    def applied(self, function: Function) -> Floats:
        """f(A)b for each column. It takes the steps again, which are too large to keep."""
        shares, total = np.zeros(self._history[:, 0].shape), np.zeros(self._columns.shape)
        for own, (sizes, values, axes) in zip(shares.T, self._spectra, strict=True):
            if sizes[0]:
                own[: len(sizes)] = axes @ (function(values) * axes[0]) * sizes[0] / sizes
        for share, step in zip(shares, self._steps(), strict=False):
            total += share * step.residual
        return total

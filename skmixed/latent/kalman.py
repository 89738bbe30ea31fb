"""Kalman's filter and smoother for a process of unit variance, seen with noise at some nodes.

Fitting uses the process's precision, which joins any other components. Predictions take those as
given and need any new times, which the filter takes without losing digits however close they are.
"""

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.typing import Floats
from skmixed.latent.components.process import Process


class Filter:
    """Columns come in stacks, (w, nodes). The filter is linear, so any column may pass through."""

    def __init__(
        self, process: Process, gaps: Floats, length_scale: float, weights: Floats
    ) -> None:
        """`weights` are the precisions of the noise; 0 where nothing is seen."""
        self.transitions, self.innovation_covariances = process.steps(gaps, length_scale)
        # The covariance of each state with its value, and the precision of each observation, given
        # the earlier observations.
        self._crosses, self.precisions = np.empty(self.transitions.shape[:2]), np.empty(len(gaps))
        _predict(
            self.transitions, self.innovation_covariances, weights, self._crosses, self.precisions
        )

    def innovations(self, columns: Floats) -> Floats:
        """Each observation less its prediction from the earlier ones."""
        out = np.array(columns, dtype=float, order="C")
        _innovate(self.transitions, self._crosses, self.precisions, out)
        return out

    def forecast_errors(self, innovations: Floats, steps: int) -> tuple[Floats, Floats]:
        """Each observation less its prediction from `steps` nodes before, and the variance of that.

        It is its own innovation, plus what those in between added to its prediction.
        """
        errors, variances = innovations.copy(), 1 / self.precisions
        carried = self.transitions[:, 0]  # from the state `lag` nodes before to the value
        for lag in range(1, steps):
            carried = carried[1:]
            covariances = np.einsum("ja,ja->j", carried, self._crosses[:-lag])
            gains = covariances * self.precisions[:-lag]
            errors[:, lag:] += gains * innovations[:, :-lag]
            variances[lag:] += gains * covariances
            carried = np.einsum("ja,jab->jb", carried, self.transitions[:-lag])
        return errors, variances

    def smoothed(self, columns: Floats) -> Floats:
        """The mean of the process at each node, given all the observations."""
        out = self.innovations(columns)
        _smooth(self.transitions, self._crosses, self.precisions, out)
        return np.add(out, columns, out=out)

    def variances(self) -> Floats:
        """About those means."""
        out = np.empty(len(self.precisions))
        _smoothed_variances(self.transitions, self._crosses, self.precisions, out)
        return np.maximum(out, 0.0)

    def draw_paths(self, n_samples: int, rng: np.random.Generator) -> Floats:
        """From the prior."""
        values, vectors = np.linalg.eigh(self.innovation_covariances)
        roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
        out = np.empty((n_samples, len(roots)))
        _walk(self.transitions, roots, rng.standard_normal((n_samples, *roots.shape[:2])), out)
        return out


@kernel
def _predict(A: Floats, V: Floats, weights: Floats, crosses: Floats, precisions: Floats) -> None:
    d = A.shape[1]
    last, P = np.zeros((d, d)), np.empty((d, d))
    for j in range(len(A)):
        for a in range(d):
            for b in range(d):
                P[a, b] = V[j, a, b]
                for c in range(d):
                    for e in range(d):
                        P[a, b] += A[j, a, c] * last[c, e] * A[j, b, e]
        precisions[j] = weights[j] / (1.0 + weights[j] * P[0, 0])
        for a in range(d):
            crosses[j, a] = P[a, 0]
            for b in range(d):
                last[a, b] = P[a, b] - P[a, 0] * P[b, 0] * precisions[j]


@kernel
def _innovate(A: Floats, crosses: Floats, precisions: Floats, columns: Floats) -> None:
    d = A.shape[1]
    last, state = np.zeros(d), np.empty(d)
    for column in columns:
        for j in range(len(A)):
            for a in range(d):
                state[a] = 0.0
                for b in range(d):
                    state[a] += A[j, a, b] * last[b]
            column[j] -= state[0]
            for a in range(d):
                last[a] = state[a] + crosses[j, a] * precisions[j] * column[j]


@kernel
def _smooth(A: Floats, crosses: Floats, precisions: Floats, columns: Floats) -> None:
    """Innovations become smoothed values less the observations, by de Jong's backward recursion.
    `pull` is the gradient of the later observations' log density in the state."""
    d = A.shape[1]
    pull, own = np.empty(d), np.empty(d)
    for column in columns:
        pull[:] = 0.0
        for j in range(len(A) - 1, -1, -1):
            shift = 0.0
            for a in range(d):
                shift += crosses[j, a] * pull[a]
                own[a] = pull[a]
            surprise = precisions[j] * (column[j] - shift)
            own[0] += surprise
            column[j] = shift + crosses[j, 0] * surprise - column[j]
            for a in range(d):
                pull[a] = 0.0
                for b in range(d):
                    pull[a] += A[j, b, a] * own[b]


@kernel
def _smoothed_variances(A: Floats, crosses: Floats, precisions: Floats, out: Floats) -> None:
    """`later` is the curvature of the later observations' log density in the state."""
    d = A.shape[1]
    later, own, pulled = np.zeros((d, d)), np.empty((d, d)), np.empty(d)
    for j in range(len(A) - 1, -1, -1):
        square, precision, prior = 0.0, precisions[j], crosses[j, 0]
        for a in range(d):
            pulled[a] = 0.0
            for b in range(d):
                pulled[a] += later[a, b] * crosses[j, b]
                own[a, b] = later[a, b]
            square += crosses[j, a] * pulled[a]
        left = 1.0 - precision * prior
        out[j] = left * prior - left**2 * square
        for a in range(d):
            own[a, 0] -= precision * pulled[a]
            own[0, a] -= precision * pulled[a]
        own[0, 0] += precision + precision**2 * square
        for a in range(d):
            for b in range(d):
                later[a, b] = 0.0
                for c in range(d):
                    for e in range(d):
                        later[a, b] += A[j, c, a] * own[c, e] * A[j, e, b]


@kernel
def _walk(A: Floats, roots: Floats, normals: Floats, out: Floats) -> None:
    d = A.shape[1]
    last, state = np.zeros(d), np.empty(d)
    for s in range(len(out)):
        for j in range(len(A)):
            for a in range(d):
                state[a] = 0.0
                for b in range(d):
                    state[a] += A[j, a, b] * last[b] + roots[j, a, b] * normals[s, j, b]
            for a in range(d):
                last[a] = state[a]
            out[s, j] = state[0]

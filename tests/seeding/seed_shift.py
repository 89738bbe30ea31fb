"""SKMIXED_SEED_SHIFT=n moves every seed, so that no test passes by the luck of one.

On another processor rounding differs, and the same seed gives another chain. The shift is made
where NumPy takes a seed, so it reaches estimators, simulated data, scikit-learn and pandas alike.
"""

import os
import sys

import numpy as np

SHIFT = int(os.environ.get("SKMIXED_SEED_SHIFT") or 0)
_STRIDE = 1_000_003  # so that a loop over seeds shares none with the same loop under another shift
_N_SEEDS = 2**32  # what RandomState takes; a larger seed was itself drawn from a generator


class FixedData(int):
    """The seed of a data set whose results are on record, from R or in a fixture. It never moves.

    As in `default_rng(FixedData(0))` or `make_spatial(random_state=FixedData(0))`. It is not for
    an estimator's `random_state`, nor for data on which a test merely happens to pass.
    """


def _shifted(seed):
    if isinstance(seed, list | tuple):
        return [_shifted(part) for part in seed]
    if isinstance(seed, FixedData) or not isinstance(seed, int | np.integer):
        return seed
    return (int(seed) + SHIFT * _STRIDE) % _N_SEEDS if 0 <= seed < _N_SEEDS else seed


def _shifting(original, keyword, also_in_package):
    """Stands in for a function or class of NumPy, and returns what that returns."""

    class StandIn(type):
        def __call__(cls, *arguments, **options):
            seed, *others = arguments or [options.pop(keyword, None)]
            in_package = sys._getframe(1).f_globals.get("__name__", "").startswith("skmixed.")
            moves = also_in_package or not in_package
            return original(_shifted(seed) if moves else seed, *others, **options)

        def __instancecheck__(cls, instance):
            return isinstance(instance, original)

    return StandIn(original.__name__, (), {"is_shifted": True})


def install():
    if not SHIFT or hasattr(np.random.SeedSequence, "is_shifted"):
        return
    # Every `random_state` of the package becomes a SeedSequence. What it hands straight to the
    # other two is a constant of an algorithm, which no user can change.
    np.random.SeedSequence = _shifting(np.random.SeedSequence, "entropy", also_in_package=True)
    np.random.default_rng = _shifting(np.random.default_rng, "seed", also_in_package=False)
    np.random.RandomState = _shifting(np.random.RandomState, "seed", also_in_package=False)

"""The quick screen of convergence, against the full diagnostics."""

import numpy as np
import pytest
from scipy.signal import lfilter
from seed_shift import FixedData

from skmixed.results.diagnostics import clearly_mixed, diagnose


def chains(rng, n_chains, n_draws, memory):
    return lfilter([1], [1, -memory], rng.normal(size=(n_chains, n_draws, 1)), axis=1)


def test_good_chains_pass_beside_a_fixed_parameter():
    draws = chains(np.random.default_rng(0), 4, 1000, 0.2)
    assert clearly_mixed(np.concatenate([draws, np.zeros_like(draws)], axis=2))


@pytest.mark.parametrize("fault", ["slow", "shifted", "narrow", "stuck", "drifting"])
def test_what_passes_also_passes_the_full_diagnostics(fault):
    rng, verdicts = np.random.default_rng(FixedData(0)), []
    for size in np.linspace(0, 0.99, 60):
        n_chains, n_draws = rng.choice([1, 2, 4, 8]), rng.choice([95, 333, 1000])
        draws = chains(rng, n_chains, n_draws, size if fault == "slow" else 0.0)
        if fault == "shifted":
            draws[0] += 2 * size
        elif fault == "narrow":
            draws[0] *= 1 - size
        elif fault == "stuck":
            draws[0, : int(size * n_draws)] = 0.1
        elif fault == "drifting":
            draws += 4 * size * np.linspace(0, 1, n_draws)[:, None]
        draws = np.sinh(3 * draws)  # heavy tails hide faults from a check on raw values
        verdicts.append(clearly_mixed(draws))
        if verdicts[-1]:
            found = diagnose(draws)
            assert found["r_hat"] < 1.03
            assert found["ess_bulk"] > 200
    assert any(verdicts)
    assert not all(verdicts)

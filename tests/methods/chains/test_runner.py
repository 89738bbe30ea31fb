"""The chain runner: blocks, thinning, seeds, workers and Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_array_equal
from support import sampler_cases

from skmixed import RandomInterceptSMCMC, datasets
from skmixed.core.parallel import parallel_map
from skmixed.methods.chains import runner
from skmixed.methods.chains.runner import ChainSettings, run_chains


class Counter:
    """Draws (sweep number, whether in warm-up, a random number)."""

    width = 3

    def __init__(self, rng):
        self.rng, self.sweeps = rng, 0

    def advance(self, draws, warmup):
        for draw in draws:
            self.sweeps += 1
            draw[:] = self.sweeps, warmup, self.rng.random()


def settings(**changes):
    return ChainSettings(
        **{
            "n_draws": 50,
            "n_warmup": 20,
            "n_chains": 3,
            "thin": 7,
            "seed": np.random.SeedSequence(0),
        }
        | changes
    )


def test_warmup_and_thinning():
    draws, sweeps = run_chains(Counter, settings(), lambda chain: chain.sweeps)
    assert_array_equal(draws[..., 0], np.tile(20 + 7 * np.arange(1, 51), (3, 1)))
    assert not draws[..., 1].any()
    assert len(np.unique(draws[..., 2])) == 150
    assert sweeps == [370] * 3


@pytest.mark.parametrize(("memory", "thins"), [(0.3, {1}), (0.93, {4, 8}), (1.0, {32})])
def test_a_chain_is_thinned_as_far_as_it_needs(memory, thins):
    class Autoregression:
        width = 2

        def __init__(self, rng):
            self.rng, self.value, self.sweeps = rng, 0.0, 0

        def advance(self, draws, warmup):
            for draw in draws:
                self.value, self.sweeps = memory * self.value + self.rng.normal(), self.sweeps + 1
                draw[:] = self.value, 1.0

    # At 0.93, thinning by 2 leaves twice the limit of 7 draws for an effective one, and by 8 half
    # of it. From 5000 draws the logarithm of that figure errs by 0.12 at most.
    chosen = settings(n_draws=5000, n_warmup=0, n_chains=2, thin=1, most_thin=40)
    draws, sweeps = run_chains(Autoregression, chosen, lambda chain: chain.sweeps)
    assert {count / 5000 for count in sweeps} <= thins
    fixed = settings(n_draws=5000, n_warmup=0, n_chains=1, thin=sweeps[0] // 5000)
    assert_array_equal(draws[0], run_chains(Autoregression, fixed)[0][0])


@sampler_cases
def test_draws_do_not_depend_on_the_blocks(case, monkeypatch):
    expected = case.fitted().summary()
    monkeypatch.setattr(runner, "_BLOCK_SECONDS", 0.0)
    assert_array_equal(case.fit(*case.data()).summary(), expected)


@pytest.fixture
def _answering_ctrl_c():
    """A shell's background job ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_answering_ctrl_c")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_every_chain(n_jobs):
    chains = []

    class Interrupted(Counter):
        def advance(self, draws, warmup):
            if self.sweeps == 17 and self is chains[0]:
                os.kill(os.getpid(), signal.SIGINT)
            time.sleep(1e-4 * len(draws))
            super().advance(draws, warmup)

    def start(rng):
        chains.append(Interrupted(rng))
        return chains[-1]

    with pytest.raises(KeyboardInterrupt):
        run_chains(start, settings(n_warmup=17, n_draws=10**6, n_jobs=n_jobs))
    counts = None
    while counts != (counts := [chain.sweeps for chain in chains]):
        time.sleep(0.3)
    assert max(counts) < 10**5  # of seven million


def thread_names(n_jobs):
    return set(parallel_map(lambda _: threading.current_thread().name, range(4), n_jobs))


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_inside_a_parallel_search_nothing_more_is_started(backend):
    assert threading.current_thread().name not in thread_names(2)

    def stays_in_its_thread():
        return thread_names(-1) == {threading.current_thread().name}

    with parallel_config(backend=backend):
        assert all(Parallel(n_jobs=2)(delayed(stays_in_its_thread)() for _ in range(2)))


def test_nothing_compiles_at_import_and_no_cache_is_needed(tmp_path):
    script = """
import tempfile

def refuse(*arguments, **options):
    raise PermissionError("read-only")

tempfile.TemporaryFile = refuse  # how numba asks whether a folder is writable, even as root
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    from skmixed import *
assert not compiled.buffer
with event.install_recorder("numba:compile") as compiled:
    model = RandomInterceptSMCMC(group_col=0, random_state=0)
    print(repr(model.fit(*datasets.make_random_intercept(random_state=0)).intercept_))
assert compiled.buffer
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    model = RandomInterceptSMCMC(group_col=0, random_state=0)
    assert float(result.stdout) == pytest.approx(
        model.fit(*datasets.make_random_intercept(random_state=0)).intercept_, rel=1e-12
    )

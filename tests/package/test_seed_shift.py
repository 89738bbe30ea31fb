"""The shift of seeds reaches data, fits and workers, and spares what is declared fixed."""

import json
import os
import subprocess
import sys

from support import ROOT

SCRIPT = """
import conftest

import json
import numpy as np
from joblib import Parallel, delayed
from seed_shift import FixedData
from sklearn.utils import check_random_state
from skmixed import RandomInterceptSMCMC
from skmixed.datasets import make_random_intercept

X, y = make_random_intercept(random_state=FixedData(0))
model = RandomInterceptSMCMC(group_col=0, n_draws=20, random_state=0)
simulate = delayed(lambda: np.random.default_rng(0).random())
print(json.dumps({
    "fixed": [y.sum(), np.random.default_rng(FixedData(0)).random()],
    "numpy": np.random.default_rng(0).random(),
    "worker": Parallel(2, backend="loky")([simulate()])[0],
    "sklearn": check_random_state(0).rand(),
    "datasets": make_random_intercept(random_state=0)[1].sum(),
    "fit": model.fit(X, y).intercept_,
}))
"""


def _draws(shift):
    paths = os.pathsep.join(str(ROOT / folder) for folder in (".", "tests", "tests/seeding"))
    # The script finds the shift as pytest would, so that only conftest can pass it to the worker.
    script = f"import sys; sys.path[:0] = {paths!r}.split({os.pathsep!r})\n{SCRIPT}"
    environment = os.environ | {"SKMIXED_SEED_SHIFT": shift, "PYTHONPATH": ""}
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, env=environment))


def test_a_shift_moves_every_seed_but_that_of_fixed_data():
    plain, shifted = _draws(""), _draws("1")
    assert [name for name in plain if plain[name] == shifted[name]] == ["fixed"]
    assert shifted["worker"] == shifted["numpy"]
    assert plain["worker"] == plain["numpy"] == plain["fixed"][1]

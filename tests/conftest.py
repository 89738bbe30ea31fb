import os
import sys
from pathlib import Path

import pytest

# The tests run side by side, one for each core. NumPy reads these as it is imported.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
os.environ["MPLBACKEND"] = "agg"

import seed_shift  # noqa: E402

seed_shift.install()
if seed_shift.SHIFT:  # workers of every kind find its sitecustomize
    _paths = [str(Path(seed_shift.__file__).parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, _paths))


def pytest_report_header():
    return f"seeds shifted by {seed_shift.SHIFT}"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

"""The cache of compiled code follows the source."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT

KERNEL = """
from skmixed.compiled.decorators import kernel
{}

@kernel
def first_of(pair):
    return pair.first
"""
MAKER = """
{}

def make():
    return fields.Pair(first=1.0, second=2.0)
"""
FIELDS = """
from typing import NamedTuple

class Pair(NamedTuple):
    {}: float
    {}: float
"""
SCRIPT = """
from skmixed.probe import first_of, make
print(first_of(make()), len(first_of.stats.cache_hits))
"""


@pytest.mark.parametrize(
    ("near", "far"),
    [
        ("from skmixed.maker import make", "from skmixed import fields"),
        ("from .maker import make", "from . import fields"),
        ("from skmixed.maker import (\n    make,\n)", "import math, skmixed.fields as fields"),
    ],
    ids=["absolute", "relative", "plain"],
)
def test_a_change_two_imports_away_recompiles_and_leaves_no_old_file(
    near, far, tmp_path, monkeypatch
):
    package = tmp_path / "skmixed"
    shutil.copytree(ROOT / "skmixed", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(KERNEL.format(near))
    (package / "maker.py").write_text(MAKER.format(far))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def run(*fields):
        (package / "fields.py").write_text(FIELDS.format(*fields))
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout.split()

    assert run("first", "second") == [b"1.0", b"0"]
    assert run("first", "second") == [b"1.0", b"1"]
    (package / "__pycache__" / "removed_module.f-1.py311.nbi").touch()
    assert run("second", "first") == [b"1.0", b"0"]
    assert len(list(package.rglob("*.nbi"))) == len(list(package.rglob("*.nbc"))) == 1

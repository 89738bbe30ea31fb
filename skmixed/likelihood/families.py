"""The former names of the families, until the spatial code has moved to the new ones."""

from typing import Any

from skmixed import families
from skmixed.compiled.decorators import step
from skmixed.core.typing import Floats
from skmixed.families import FAMILIES as FAMILIES
from skmixed.likelihood import cells
from skmixed.likelihood.cells import Cells as Cells

POISSON, BINOMIAL, GAUSSIAN = (FAMILIES[name].code for name in ("poisson", "binomial", "gaussian"))


def make_cells(family: int, *data: Any) -> Cells:
    return cells.make_cells(families.BY_CODE[family], *data)


@step
def fill_terms(code: int, y: Floats, n: Floats, eta: Floats, out: Floats, scores: Floats) -> None:
    families.fill_terms(code, 1.0, y, n, eta, out, scores)


def terms(family: int, y: Floats, trials: Floats, eta: Floats) -> Floats:
    return families.BY_CODE[family].terms(y, trials, eta)

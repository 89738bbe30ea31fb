"""The compiled loop over the rows of one observation model.

Each is put together from the `row_step`s of its family, its link and its extra zeros, and compiled
when a model first needs it. It fills `out` from a table of parameters, y, the sizes and η.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from skmixed.compiled.decorators import kernel, row_step
from skmixed.compiled.pointers import address_of, call
from skmixed.core.typing import Floats
from skmixed.families import FAMILIES  # noqa: F401 - the cache's key must cover every family
from skmixed.families.family import RowTerms
from skmixed.families.links.logit import softplus_and_chances

# The rows of a table. One that all rows share has only the first two, and one column.
FIRST, SECOND, COUNT, ZERO = range(4)


class Recipe(NamedTuple):
    name: str
    row_terms: Callable[..., RowTerms]
    own: Callable[[float], tuple[float, float, float]] | None  # of a link that is not the family's
    n_parameters: int  # see `Family.row_parameters`
    by_row: bool
    zeros: bool
    hurdle: bool


class Loops(NamedTuple):
    """What a kernel needs of an observation model. Both loops give values and scores, and then"""

    with_weights: int  # the weights;
    with_slopes: int  # or the values' derivatives in the row parameters, with the zeros' logit last
    n_slopes: int
    linear: bool


@row_step
def _same(eta: float) -> tuple[float, float, float]:
    return eta, 1.0, 0.0


@row_step
def _with_zeros(terms: RowTerms, y: float, logit: float, hurdle: bool) -> tuple[RowTerms, float]:
    """A zero has the likelihood (1 − π)(e^logit + f(0)), and the normalizers hold the first factor.
    Also returns the derivative in the logit."""
    value, score, weight, first, second = terms
    if hurdle:
        return ((logit, 0.0, 0.0, 0.0, 0.0), 1.0) if y == 0.0 else (terms, 0.0)
    softplus, own, extra = softplus_and_chances(value - logit)
    mixed = own * (weight - extra * min(score * score, 1e300))
    zero = logit + softplus, own * score, mixed, own * first, own * second
    return (zero, extra) if y == 0.0 else (terms, 0.0)


@cache
def loop_address(recipe: Recipe, with_weights: bool) -> int:
    name, row_terms, link, n_parameters, by_row, zeros, hurdle = recipe
    own, linked = link or _same, link is not None

    def fill(table: Floats, y: Floats, sizes: Floats, eta: Floats, out: Floats) -> None:
        first, second = (0.0, 0.0) if by_row else (table[FIRST, 0], table[SECOND, 0])
        count, by_zero = 1.0, 0.0
        for i in range(len(eta)):
            if by_row:
                first, second, count = table[FIRST, i], table[SECOND, i], table[COUNT, i]
            zeta, slope, curve = own(eta[i])
            terms = row_terms(y[i], sizes[i], zeta, first, second)
            if linked:
                weight = terms[2] * slope * slope - terms[1] * curve
                terms = terms[0], terms[1] * slope, weight, terms[3], terms[4]
            if zeros:
                terms, by_zero = _with_zeros(terms, y[i], table[ZERO, i], hurdle)
            out[0, i], out[1, i] = count * terms[0], count * terms[1]
            if with_weights:
                out[2, i] = count * terms[2]
            else:
                if n_parameters > 0:
                    out[2, i] = count * terms[3]
                if n_parameters > 1:
                    out[3, i] = count * terms[4]
                if zeros:
                    out[2 + n_parameters, i] = count * by_zero

    return address_of(fill, f"{name}_{by_row:d}{zeros:d}{with_weights:d}", (2, 1, 1, 1, 2))


@kernel
def run(address: int, table: Floats, y: Floats, sizes: Floats, eta: Floats, out: Floats) -> None:
    call(address, (table, y, sizes, eta, out))

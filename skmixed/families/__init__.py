"""Internal: the distributions of a response given its linear predictor, one to a file.

To add one, subclass `Family` in a new file, and import that file below.
"""

from collections.abc import Callable, Sequence
from typing import Any

from skmixed.compiled.decorators import inline_step, kernel
from skmixed.core.typing import Floats
from skmixed.families import binomial, gamma, gaussian, negative_binomial, poisson  # noqa: F401
from skmixed.families.family import Family as Family

BY_CODE: tuple[Family, ...] = tuple(
    kind(code)  # type: ignore[abstract]
    for code, kind in enumerate(Family.__subclasses__())
)
FAMILIES = {family.name: family for family in BY_CODE}
# For kernels, by code.
IS_LINEAR = tuple(family.linear for family in BY_CODE)
HAS_PRECISION = tuple(bool(family.precision_name) for family in BY_CODE)


def _terms_by_code(families: Sequence[Family]) -> Callable[..., Any]:
    """A chain of branches over the families' loops, which numba pastes into one function."""
    own_code, own = families[0].code, families[0].fill_terms
    if len(families) == 1:
        return inline_step(lambda code, p, y, n, eta, out, scores: own(p, y, n, eta, out, scores))
    others = _terms_by_code(families[1:])

    def choose(code: int, p: float, y: Any, n: Any, eta: Any, out: Any, scores: Any) -> None:
        if code == own_code:
            own(p, y, n, eta, out, scores)
        else:
            others(code, p, y, n, eta, out, scores)

    return inline_step(choose)


def _weight_by_code(families: Sequence[Family]) -> Callable[..., Any]:
    own_code, own = families[0].code, families[0].weight
    if len(families) == 1:
        return inline_step(lambda code, precision, y, size, score: own(precision, y, size, score))
    others = _weight_by_code(families[1:])

    def choose(code: int, precision: float, y: float, size: float, score: float) -> Any:
        if code == own_code:
            return own(precision, y, size, score)
        return others(code, precision, y, size, score)

    return inline_step(choose)


_fill_terms, _weight = _terms_by_code(BY_CODE), _weight_by_code(BY_CODE)


@kernel
def fill_terms(
    code: int,
    precision: float,
    y: Floats,
    sizes: Floats,
    eta: Floats,
    values: Floats,
    scores: Floats,
) -> None:
    """`Family.fill_terms`, for kernels."""
    _fill_terms(code, precision, y, sizes, eta, values, scores)


@kernel
def fill_weights(
    code: int, precision: float, y: Floats, sizes: Floats, scores: Floats, weights: Floats
) -> None:
    """`Family.weight` of each cell, for kernels."""
    for i in range(len(scores)):
        weights[i] = _weight(code, precision, y[i], sizes[i], scores[i])

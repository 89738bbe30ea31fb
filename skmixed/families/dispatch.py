"""An observation model's terms for kernels, which know it by its code.

A family under its own link has an integer for a code, and under another link a pair of them. numba
compiles for each type apart, so a model with its own link compiles nothing of the others.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import overload

from skmixed.compiled.decorators import allocating_step, inline_step, kernel
from skmixed.core.typing import Floats
from skmixed.families import BY_CODE
from skmixed.families.by_row import ByRow, of_row
from skmixed.families.links import ALTERNATIVES

Code: TypeAlias = int | tuple[int, int]
_IS_LINEAR = tuple(family.linear for family in BY_CODE)
_HAS_PRECISION = tuple(bool(family.precision_name) for family in BY_CODE)


def _by_code(functions: Sequence[Callable[..., Any]], first: int = 0) -> Callable[..., Any]:
    """f(code, arguments) as a chain of branches, which numba pastes into its caller."""
    own = functions[0]
    if len(functions) == 1:
        return inline_step(lambda code, arguments: own(*arguments))
    others = _by_code(functions[1:], first + 1)
    return inline_step(
        lambda code, arguments: own(*arguments) if code == first else others(code, arguments)
    )


_family_terms = _by_code([family.fill_terms for family in BY_CODE])
_family_weight = _by_code([family.weight for family in BY_CODE])
_link_terms = _by_code([link.fill_own for link in ALTERNATIVES])


@allocating_step
def _own_scale(link: int, eta: Floats) -> Floats:
    own = np.empty((4, len(eta)))
    _link_terms(link, (eta, own))
    return own


def _by_link(own: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    """f(code, arguments), which is `own` for an integer code and `other` for a pair."""

    def choose(code: Any, arguments: Any) -> Any:
        return (other if isinstance(code, tuple) else own)(code, arguments)

    overload(choose, inline="always", strict=False)(
        lambda code, arguments: other if isinstance(code, types.BaseTuple) else own
    )
    return choose


def _own_terms(code: Any, arguments: Any) -> None:
    _family_terms(code, arguments)


def _other_terms(code: Any, arguments: Any) -> None:
    precision, y, sizes, eta, values, scores = arguments
    own = _own_scale(code[1], eta)
    _family_terms(code[0], (precision, y, sizes, own[0], values, scores))
    for i in range(len(scores)):
        scores[i] *= own[1, i]


def _own_weights(code: Any, arguments: Any) -> None:
    precision, y, sizes, eta, scores, weights = arguments
    for i in range(len(scores)):
        weights[i] = _family_weight(code, (of_row(precision, i), y[i], sizes[i], eta[i], scores[i]))


def _other_weights(code: Any, arguments: Any) -> None:
    precision, y, sizes, eta, scores, weights = arguments
    own = _own_scale(code[1], eta)
    for i in range(len(scores)):
        score = scores[i] / own[1, i]
        weight = _family_weight(code[0], (of_row(precision, i), y[i], sizes[i], own[0, i], score))
        weights[i] = max(weight * own[1, i] ** 2 - score * own[2, i], 0.0)


_terms, _weights = _by_link(_own_terms, _other_terms), _by_link(_own_weights, _other_weights)
_family_code = _by_link(lambda code, arguments: code, lambda code, arguments: code[0])
_has_own_link = _by_link(lambda code, arguments: True, lambda code, arguments: False)


@kernel
def fill_terms(
    code: Code,
    precision: ByRow,
    y: Floats,
    sizes: Floats,
    eta: Floats,
    values: Floats,
    scores: Floats,
) -> None:
    """The first two of `ObservationModel.terms`."""
    _terms(code, (precision, y, sizes, eta, values, scores))


@kernel
def fill_weights(
    code: Code,
    precision: ByRow,
    y: Floats,
    sizes: Floats,
    eta: Floats,
    scores: Floats,
    weights: Floats,
) -> None:
    """The third, given the second."""
    _weights(code, (precision, y, sizes, eta, scores, weights))


@inline_step
def is_linear(code: Code) -> bool:
    return _IS_LINEAR[_family_code(code, ())] and _has_own_link(code, ())


@inline_step
def has_precision(code: Code) -> bool:
    return _HAS_PRECISION[_family_code(code, ())]

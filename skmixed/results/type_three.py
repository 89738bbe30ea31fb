"""The type III hypothesis of each fixed term, as contrasts of the coefficients.

A model's mean splits into effects, as in a balanced analysis of variance. An effect is a set of
variables: it contrasts the levels of its factors, takes the slope in its numbers, averages over
all other factors, and holds all other numbers at zero. A term's hypothesis is that the effects
which it adds to the earlier terms are zero. No baseline or coding of a factor enters that.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from skmixed.core.typing import Floats, Ints
from skmixed.design.features import Feature
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.predictors import Predictors


class Hypothesis(NamedTuple):
    name: str
    contrasts: Floats  # rows over [intercept, coef], in the user's units
    averaged: bool  # over the other factors of an interaction that holds the term


class _Term(NamedTuple):
    codings: dict[str, Floats]  # of each variable: its levels, or its columns, by the term's
    numbers: frozenset[str]  # the variables that are not factors
    uncontrasted: list[str]  # the factors that have a column for every level
    columns: slice  # among [intercept, coef]


def _describe(feature: Feature | FormulaTerm, start: int) -> _Term:
    columns = slice(start, start + feature.width)
    if isinstance(feature, Feature):
        is_factor = feature.levels is not None
        coding = np.eye(feature.width + is_factor)[:, int(is_factor) :]
        return _Term({feature.name: coding}, frozenset([feature.name][is_factor:]), [], columns)
    pairs = list(zip(feature.variables, feature.skipped, strict=True))
    return _Term(
        {variable.name: variable.coding(skipped) for variable, skipped in pairs},
        frozenset(variable.name for variable, _ in pairs if not variable.spans_constant),
        [variable.name for variable, skipped in pairs if variable.spans_constant and not skipped],
        columns,
    )


def _effects(term: _Term) -> Iterator[frozenset[str]]:
    """Those that the term's columns span: each uncontrasted factor may be in it or not."""
    for size in range(len(term.uncontrasted) + 1):
        for left_out in itertools.combinations(term.uncontrasted, size):
            yield frozenset(term.codings).difference(left_out)


def _grid(sizes: dict[str, int]) -> dict[str, Ints]:
    """Each variable's index in every combination. The first varies fastest, as in a term."""
    indices = np.indices(list(sizes.values()))
    return {name: own.ravel("F") for name, own in zip(sizes, indices, strict=True)}


def _level_weights(term: _Term, effect: frozenset[str], name: str) -> Floats:
    """Orthonormal rows, so that the order of the levels does not move Satterthwaite's df."""
    size = len(term.codings[name])
    if name in term.numbers:
        return np.eye(size)
    return helmert(size) if name in effect else np.full((1, size), size**-0.5)


def _contrasts(term: _Term, effect: frozenset[str], peers: list[_Term], width: int) -> Floats:
    """The effect as rows over the coefficients. `peers` are the terms with the same numbers."""
    weights = {name: _level_weights(term, effect, name) for name in term.codings}
    rows = _grid({name: len(matrix) for name, matrix in weights.items()})
    contrasts = np.zeros((len(next(iter(rows.values()))), width))
    for peer in peers:
        if not effect <= peer.codings.keys():
            continue
        columns = _grid({name: coding.shape[1] for name, coding in peer.codings.items()})
        block = contrasts[:, peer.columns]
        block[:] = np.prod([weights[name].sum() for name in weights if name not in peer.codings])
        for name, coding in peer.codings.items():
            if name in weights:
                block *= (weights[name] @ coding)[np.ix_(rows[name], columns[name])]
            else:
                block *= coding.mean(axis=0)[columns[name]]
    return contrasts


def term_hypotheses(fixed: Predictors) -> list[Hypothesis]:
    """One for each term, whether or not the data can estimate it."""
    *starts, width = itertools.accumulate((feature.width for feature in fixed.features), initial=1)
    terms = list(map(_describe, fixed.features, starts))
    spanned, hypotheses = {frozenset[str]()} if fixed.intercept else set(), []
    for feature, term in zip(fixed.features, terms, strict=True):
        peers = [other for other in terms if other.numbers == term.numbers]
        added = [effect for effect in _effects(term) if effect not in spanned]
        spanned.update(added)
        rows = [np.empty((0, width)), *(_contrasts(term, effect, peers, width) for effect in added)]
        averaged = any(term.codings.keys() < other.codings.keys() for other in peers)
        hypotheses.append(Hypothesis(feature.name, np.vstack(rows), averaged))
    return hypotheses

"""One nest given the effects outside it: its likelihood with all else integrated out, and a draw.

With u = Λv, the precision of (v, θ) is [Λ'Z'ZΛ + I, Λ'Z'X; ·, X'X] / σe². Its Cholesky factor is
built a term at a time, and every loop runs innermost over the term's levels, so that it vectorises
(Papaspiliopoulos, Stumpf-Fétizon and Zanella).
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import step, summing_step
from skmixed.core.typing import Floats
from skmixed.methods.smcmc.structured.layout import (
    ANCESTORS,
    EFFECTS,
    ENTRIES,
    LEVELS,
    PRODUCTS,
    SIZE,
    TERM,
    WIDTH,
    Layout,
)

# Unsigned indices spare each access the test for a negative one, which would stop vectorising.
_index = np.uint64


class Work(NamedTuple):
    """Scratch space of one chain."""

    products: Floats  # as the layout's, for y less the effects outside the nest
    fixed: Floats  # the same
    factor: Floats  # laid out as the products: the rows of the Cholesky factor
    top: Floats  # (k + 1, k + 1) the factor for θ, with L⁻¹X'y in its last row
    levels: Floats  # a value for each level of the largest term
    coupled: Floats  # (D,)


def make_work(layout: Layout) -> Work:
    products, fixed = layout.products, layout.fixed
    levels = np.empty(max(layout.terms[:, LEVELS].max(), layout.terms[:, SIZE].max()))
    coupled = np.empty(layout.terms[-1, EFFECTS])
    return Work(products.copy(), fixed.copy(), products.copy(), fixed.copy(), levels, coupled)


@summing_step
def _dot(first: Floats, i: int, second: Floats, j: int, n: int) -> float:
    total = 0.0
    for g in range(n):
        total += first[_index(i + g)] * second[_index(j + g)]
    return total


@summing_step
def _couple(layout: Layout, nest: int, effects: Floats, out: Floats) -> None:
    ones, others = layout.unit_couplings, layout.other_couplings
    for row in range(len(out)):
        total, place, after = 0.0, _index(nest * len(out) + row), _index(nest * len(out) + row + 1)
        for entry in range(ones.starts[place], ones.starts[after]):
            total += effects[ones.columns[entry]]
        for entry in range(others.starts[place], others.starts[after]):
            total += layout.coupling_values[entry] * effects[others.columns[entry]]
        out[row] = total


@step
def subtract_others(layout: Layout, nest: int, effects: Floats, work: Work) -> None:
    """Make the work's cross-products those of y less the effects outside the nest."""
    terms, stages, k = layout.terms, layout.stages, len(layout.fixed) - 1
    products, coupled, with_fixed = work.products, work.coupled, layout.with_fixed.reshape(-1)
    _couple(layout, nest, effects, coupled)
    for j in range(k + 1):
        work.fixed[k, j] = layout.fixed[k, j]
    for t in range(len(terms) - 1):
        start, n_levels, outside = terms[t, EFFECTS], terms[t, LEVELS], True
        for s in range(layout.nests[nest], layout.nests[nest + 1]):
            for a in range(terms[t, SIZE] if stages[s, TERM] == t else 0):
                outside, own = False, start + a * n_levels
                y = stages[s, PRODUCTS] + ((a + 1) * stages[s, WIDTH] - 1) * n_levels
                for g in range(n_levels):
                    place = _index(y + g)
                    products[place] = layout.products[place] - coupled[_index(own + g)]
        if outside:
            size = terms[t + 1, EFFECTS] - start
            for j in range(k + 1):
                shared = _dot(with_fixed, j * len(effects) + start, effects, start, size)
                work.fixed[k, j] -= shared if j < k else 2.0 * shared
            work.fixed[k, k] += _dot(coupled, start, effects, start, size)


@step
def _add(values: Floats, to: int, source: int, weight: float, n: int) -> None:
    for g in range(n):
        values[_index(to + g)] += weight * values[_index(source + g)]


@step
def _factor_levels(
    rows: Floats, start: int, q: int, width: int, n: int, factors: Floats, entry: int, work: Floats
) -> float:
    """Turn each of n levels' (q, width) cross-products into its rows of the upper Cholesky factor.

    A diagonal entry is stored as its inverse. Returns the sum of the logs of those inverses.
    """
    for a in range(q):  # Λ' on the left
        own = factors[entry + a * (q + 1)]
        for g in range(width * n):
            rows[_index(start + a * width * n + g)] *= own
        for b in range(a + 1, q):
            weight = factors[entry + b * q + a]
            _add(rows, start + a * width * n, start + b * width * n, weight, width * n)
    total = 0.0
    for a in range(q):
        row = start + a * width * n
        for b in range(a, q):  # Λ on the right
            own = factors[entry + b * (q + 1)]
            for g in range(n):
                rows[_index(row + b * n + g)] *= own
            for c in range(b + 1, q):
                _add(rows, row + b * n, row + c * n, factors[entry + c * q + b], n)
        for earlier in range(a):
            above = start + earlier * width * n
            for b in range(a, width):
                for g in range(n):
                    update = rows[_index(above + a * n + g)] * rows[_index(above + b * n + g)]
                    rows[_index(row + b * n + g)] -= update
        for g in range(n):
            work[g] = 1.0 / math.sqrt(1.0 + max(rows[_index(row + a * n + g)], 0.0))
        for g in range(n):
            rows[_index(row + a * n + g)] = work[g]
        for b in range(a + 1, width):
            for g in range(n):
                rows[_index(row + b * n + g)] *= work[g]
        total += simd.sum_of_logs(work[:n])
    return total


@step
def eliminate(layout: Layout, nest: int, factors: Floats, work: Work) -> float:
    """Factor the effects' part, and leave its Schur complement in `work.top`.

    Returns −log|Λ'Z'ZΛ + I| / 2.
    """
    terms, stages, ancestors = layout.terms, layout.stages, layout.ancestors
    rows, top, products, total = work.factor, work.top, work.products, 0.0
    first, last = layout.nests[nest], layout.nests[nest + 1]
    end = stages[last, PRODUCTS] if last < len(stages) else len(rows)
    for place in range(stages[first, PRODUCTS], end):
        rows[_index(place)] = products[_index(place)]
    for i in range(len(top)):
        for j in range(i + 1):
            top[i, j] = work.fixed[i, j]
    for s in range(first, last):
        t, width, start = stages[s, TERM], stages[s, WIDTH], stages[s, PRODUCTS]
        q, n = terms[t, SIZE], terms[t, LEVELS]
        total += _factor_levels(rows, start, q, width, n, factors, terms[t, ENTRIES], work.levels)
        for a in range(q):
            row = start + (a * width + q) * n
            for coarser in range(s + 1, last):
                up = stages[s, ANCESTORS] + (coarser - s - 1) * n
                size = terms[stages[coarser, TERM], SIZE]
                count = terms[stages[coarser, TERM], LEVELS]
                for b in range(size):
                    for c in range(stages[coarser, WIDTH]):
                        to = stages[coarser, PRODUCTS] + (b * stages[coarser, WIDTH] + c) * count
                        for g in range(n):
                            update = rows[_index(row + b * n + g)] * rows[_index(row + c * n + g)]
                            rows[_index(to) + ancestors[_index(up + g)]] -= update
                row += size * n
            for i in range(len(top)):
                for j in range(i + 1):
                    top[i, j] -= _dot(rows, row + i * n, rows, row + j * n, n)
    return total


@step
def draw_effects(
    layout: Layout,
    s: int,
    last: int,
    factors: Floats,
    theta: Floats,
    sigma: float,
    effects: Floats,
    work: Work,
    rng: np.random.Generator,
) -> float:
    """Draw stage s given θ and the coarser stages before `last`. Returns |v|²."""
    terms, stages, ancestors = layout.terms, layout.stages, layout.ancestors
    t, width, rows, total = stages[s, TERM], stages[s, WIDTH], work.factor, work.levels
    q, n, start, entry = terms[t, SIZE], terms[t, LEVELS], terms[t, EFFECTS], terms[t, ENTRIES]
    for a in range(q - 1, -1, -1):
        row, column = stages[s, PRODUCTS] + a * width * n, q
        for g in range(n):
            total[g] = rows[_index(row + (width - 1) * n + g)] + sigma * rng.standard_normal()
        for b in range(a + 1, q):
            for g in range(n):
                total[g] -= rows[_index(row + b * n + g)] * effects[_index(start + b * n + g)]
        for coarser in range(s + 1, last):
            up, other = stages[s, ANCESTORS] + (coarser - s - 1) * n, stages[coarser, TERM]
            for b in range(terms[other, SIZE]):
                source = _index(terms[other, EFFECTS] + b * terms[other, LEVELS])
                for g in range(n):
                    above = effects[source + ancestors[_index(up + g)]]
                    total[g] -= rows[_index(row + column * n + g)] * above
                column += 1
        for j in range(len(theta)):
            value = theta[j]
            for g in range(n):
                total[g] -= rows[_index(row + (column + j) * n + g)] * value
        for g in range(n):
            effects[_index(start + a * n + g)] = total[g] * rows[_index(row + a * n + g)]
    squares = _dot(effects, start, effects, start, q * n)
    for a in range(q - 1, -1, -1):  # from v to u
        for g in range(n):
            effects[_index(start + a * n + g)] *= factors[entry + a * (q + 1)]
        for b in range(a):
            _add(effects, start + a * n, start + b * n, factors[entry + a * q + b], n)
    return squares

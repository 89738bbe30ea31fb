"""The names that a summary gives to the variances and covariances of the effects."""

from typing import NamedTuple

import numpy as np

from skmixed.design.records import Schema


class VarianceRow(NamedTuple):
    name: str
    factor: int
    a: int  # with b ≤ a, the entry of the factor's covariance matrix
    b: int


def variance_rows(schema: Schema) -> list[VarianceRow]:
    """Each factor's lower triangle by rows, less the pairs that the model keeps uncorrelated.

    The first factor's rows are `group_variance` and `group_covariance[intercept, x]`. Those of
    later ones name the factor: `group_variance[item]` and `group_covariance[item: intercept, x]`.
    """
    rows = []
    for index, factor in enumerate(schema.factors):
        effects = factor.effect_names
        widths = [block.intercept + len(block.coef_names) for block in factor.blocks]
        blocks = np.repeat(np.arange(len(widths)), widths)
        for a, b in zip(*np.tril_indices(len(effects)), strict=True):
            if a == 0 and factor.blocks[0].intercept:
                name = f"group_variance[{factor.name}]" if index else "group_variance"
            else:
                prefix = f"{factor.name}: " if index else ""
                name = f"group_covariance[{prefix}{effects[b]}, {effects[a]}]"
            if blocks[a] == blocks[b]:
                rows.append(VarianceRow(name, index, int(a), int(b)))
    return rows

"""The parameters of an observation model, as the user sees them."""

from itertools import pairwise

import numpy as np

from skmixed.core.typing import Floats
from skmixed.design.records import Schema
from skmixed.families import Family


def extra_names(schema: Schema, family: Family) -> list[str]:
    if not family.ordered:
        return ["power"] * len(family.extras)
    declared = schema.target.classes
    labels = [f"{y:g}" if declared is None else declared[int(y)] for y in family.classes]
    return [f"threshold[{below}|{above}]" for below, above in pairwise(labels)]


def extra_attributes(family: Family, values: Floats) -> dict[str, float | Floats]:
    if family.ordered:
        return {"thresholds_": np.array(values), "intercept_": 0.0}
    return {"power_": float(values[0])} if family.extras else {}

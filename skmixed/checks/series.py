"""Times and visits from which a process, or a free covariance, cannot be estimated."""

import numpy as np

from skmixed.design.records import Design
from skmixed.latent.components.process import Nodes


def check_series(design: Design) -> None:
    schema, rows = design.schema, design.rows
    name, n_distinct = schema.series_factor.name, len(rows)
    if schema.process is not None and rows.series is not None:
        if not rows.series.n_levels:
            raise ValueError("time_col needs groups. Name them in group_col or in the formula.")
        n_distinct = len(Nodes.of(rows.series).times)
        if n_distinct == rows.series.n_levels:
            raise ValueError(
                f"No group of {name!r} has two distinct values of {schema.process.clock.name!r}, "
                "so there is no process in time to estimate. Check both columns."
            )
    elif schema.errorless:  # each row of us() has one visit, which has one column of Z
        visits = np.argmax(np.abs(rows.term.Z @ np.linalg.inv(schema.factors[0].to_user)), axis=1)
        n_distinct = len(np.unique(rows.term.levels * rows.term.Z.shape[1] + visits))
    if schema.errorless and (n_distinct < len(rows) or (rows.weights != 1).any()):
        raise ValueError(
            f"Some groups of {name!r} have several rows at one time or visit, or weights other "
            "than 1. With us() or nugget=FALSE those would have to be equal. Keep one row for "
            "each, or use ar1() with its nugget."
        )

"""The summary's rows for the variances of a latent model's components."""

import numpy as np
from scipy.linalg import block_diag

from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.latent.covariances import Covariances
from skmixed.results.records import LINEAR, ROOT, Estimates
from skmixed.results.variances import variance_rows


def variance_estimates(
    design: Design, populations: list[Floats], others: dict[str, float], errors: Floats
) -> Estimates:
    """Of each term, and then `others`. `errors` is a root of the covariance of Σ's entries.

    A variance of zero is on the boundary, where Wald's error means nothing.
    """
    schema, n_terms = design.schema, len(populations)
    covariances = Covariances(design.rows.terms[:n_terms], [1] * len(others))
    transforms = [factor.to_user for factor in schema.factors[:n_terms]]
    to_user = covariances.congruence(block_diag(*transforms, np.eye(len(others))))
    matrix = block_diag(*populations, np.diag(list(others.values())))
    values = to_user @ covariances.entries(matrix)
    std_errors = np.where(values != 0, np.linalg.norm(to_user @ errors, axis=1), np.nan)
    names = [row.name for row in variance_rows(schema)] if n_terms else []
    names += others
    powers = np.where(covariances.a == covariances.b, ROOT, LINEAR)
    return Estimates(names, values, std_errors, powers, np.full(len(names), np.inf))

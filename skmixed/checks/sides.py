"""Side formulas that have no meaning, or that the data cannot determine."""

import numpy as np

from skmixed.compiled.linalg import quadratic_forms
from skmixed.core.messages import warn
from skmixed.design.roles import Roles
from skmixed.families import FAMILIES, Family
from skmixed.latent.maximum import Alpha
from skmixed.latent.observations import Observations

# Of a row's logit or log dispersion. Past it, the estimate is on its way to infinity.
_LARGEST_ERROR = 10.0
_REMEDIES = {
    "zero": (
        "The chance of an extra zero runs to 0 or 1 in {} row(s): the family explains their zeros "
        "by itself, or they have none, or nothing else."
    ),
    "dispersion": "The dispersion runs to zero, or is not determined, in {} row(s).",
}


def _takes_zeros(family: Family) -> bool:
    return not (family.linear or family.ordered)


def check_sides(family: Family, roles: Roles) -> None:
    for name, suits in {"dispersion": lambda f: f.precision_name, "zero": _takes_zeros}.items():
        if name in roles.sides and not suits(family):
            others = ", ".join(repr(other.name) for other in FAMILIES.values() if suits(other))
            raise ValueError(
                f"{name}_formula has no meaning with family={family.name!r}. Leave it None, or use "
                f"one of {others}."
            )


def check_zeros(given: Observations) -> None:
    if given.zero is None:
        return
    if given.y.all() or not given.y.any():
        raise ValueError(
            f"y {'has no zeros' if given.y.all() else 'is constant at zero'}, so zero_formula has "
            "nothing to estimate. Leave it None, and check that the right column was passed."
        )
    if given.model.family.has_trials and given.trials.max() <= 1:
        raise ValueError(
            "With one trial a row, an extra zero cannot be told from a failure. Leave "
            "zero_formula None, or name the trials."
        )


def warn_of_runaway_sides(given: Observations, alpha: Alpha | None) -> None:
    for name, cause in _REMEDIES.items():
        side, part = getattr(given, name), getattr(given.parts, name)
        if side is None or alpha is None:
            continue
        variances = quadratic_forms(
            np.asfortranarray(side[:, 1:]), alpha.covariance[part, part].copy()
        )
        if n_rows := np.count_nonzero(variances > _LARGEST_ERROR**2):
            warn(
                f"{cause.format(n_rows)} Some coefficients of {name}_formula then mean little, "
                "though the predictions hold. Simplify it, or leave it None."
            )

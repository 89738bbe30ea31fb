"""What `condition` changes in a fitted model. A pickle holds the fit and the added rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from skmixed.core.overflow import refusing_overflow
from skmixed.core.saving import State
from skmixed.design.added import AddedRows, extended_schema
from skmixed.design.labels import sort_order
from skmixed.results.attributes import shared_attributes
from skmixed.results.records import Fit

# The attributes with an entry for each group. A conditioned model builds them on first use.
BY_GROUP = ("random_effects_", "factor_effects_", "lasso_penalties_")


def check_groups_known(name: str, fit: Fit) -> None:
    if fit.schema.roles.coords:
        raise ValueError(
            f"{name} cannot be conditioned: its random effect is a field over the map, not one "
            "for each group. Add the rows to the training data, and fit again."
        )
    if not len(fit.schema.series_factor.labels):
        raise ValueError(
            f"This {name} cannot be conditioned: it was fitted without groups, so further rows "
            "would change nothing but its parameters. Name the groups, and fit again."
        )


def as_fitted(attributes: State) -> State:
    """An estimator's attributes, with the fit's own in place of those that `condition` changed."""
    own = attributes.get("_own_", {})
    return {name: value for name, value in attributes.items() if name != "_own_"} | own


def conditioned(name: str, attributes: State, added: AddedRows) -> State:
    """The attributes of a model that knows these rows beside those of its fit."""
    attributes = as_fitted(attributes)
    own = {key: attributes.pop(key) for key in ("_fit_", *BY_GROUP) if key in attributes}
    fit: Fit = own["_fit_"]
    schema = extended_schema(fit.schema, added.labels)
    try:
        with refusing_overflow():
            predictive = fit.predictive.conditioned(added.rows(schema), added.y)
    except NotImplementedError:
        raise ValueError(
            f"This {name} cannot be conditioned: it was saved by an older release, which did not "
            "keep what that takes. Fit it again."
        ) from None
    changed = {"_fit_": replace(fit, schema=schema, predictive=predictive), "_added_": added}
    published = tuple(dict.fromkeys((*attributes["_published_"], "_added_", "_own_")))
    return attributes | changed | {"_own_": own, "_published_": published}


def by_group(attributes: State) -> dict[str, Any]:
    """Those of `BY_GROUP` that a conditioned model has."""
    own, fit = attributes["_own_"], attributes["_fit_"]
    found = shared_attributes(fit)
    if "lasso_penalties_" in own:  # an added group has none
        order = sort_order(fit.schema.factors[0].labels)
        penalties = np.full(len(order), np.nan)
        penalties[sort_order(own["_fit_"].schema.factors[0].labels)] = own["lasso_penalties_"]
        found["lasso_penalties_"] = penalties[order]
    return {name: found[name] for name in BY_GROUP if name in own}

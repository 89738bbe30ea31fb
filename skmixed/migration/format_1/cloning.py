"""`DataCloningGLMM`."""

from skmixed.core.saving import State, tagged
from skmixed.migration.format_1.schema import grouped_predictor

NEW_ARGUMENTS: dict[str, State] = {}


def predictive(old: State) -> State:
    return tagged(
        "generalized_predictive",
        predictor=grouped_predictor(old, old["_effects_"]),
        family_name=old["_family_name_"],
        dispersion=old.get("residual_variance_", 1.0),
    )


def estimates(old: State) -> State:
    return dict(old["_estimates_"])

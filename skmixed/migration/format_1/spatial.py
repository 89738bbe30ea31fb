"""`SpatialGLMM_APEM`."""

from skmixed.core.saving import State, tagged

NEW_ARGUMENTS: dict[str, State] = {}


def predictive(old: State) -> State:
    predictor = tagged("field_predictor", coefficients=old["_coefficients_"], field=old["_field_"])
    return tagged("spatial_predictive", predictor=predictor, family_name=old["_family_name_"])


def estimates(old: State) -> State:
    return dict(old["_estimates_"])

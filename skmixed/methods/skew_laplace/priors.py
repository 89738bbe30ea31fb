"""The sampler's model, from the user's prior."""

from skmixed._priors import SkewLaplacePrior
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse
from skmixed.methods.mixture.prior import coefficient_prior
from skmixed.methods.skew_laplace.laws import Law, Model


def make_model(
    design: Design,
    response: StandardResponse,
    prior: SkewLaplacePrior | None,
    skewed_errors: bool,
    skewed_effects: bool,
) -> Model:
    """For the standardised y. No `prior` means "auto"."""
    grouped, unit = design.rows.term.n_levels > 0, response.scale**2
    errors, effects, slope_scale = Law(skewed_errors), Law(grouped and skewed_effects), 1.0
    if prior is not None:
        gamma, slope_scale = prior.gamma_variance / unit, prior.slope_scale / response.scale
        errors = Law(errors.skewed, float(prior.residual_shape), prior.residual_rate / unit, gamma)
        effects = Law(effects.skewed, float(prior.group_shape), prior.group_rate / unit, gamma)
    normal = coefficient_prior(design, response, prior)
    return Model(errors, effects, grouped, design.schema.fixed.intercept, *normal, slope_scale)

"""Format 2 kept cautions as bare phrases, and named the integrator only in the fit's `method`."""

from skmixed.core.saving import State, tagged

# By a phrase of `method`; the first that is found counts.
_INTEGRATORS = {
    "quadrature": "quadrature",
    "data cloning": "quadrature",
    "Laplace": "laplace",
    "AEMG": "laplace",
    "MCEMG": "sampling",
    "expectation propagation": "propagation",
}


def migrated(old: State) -> State:
    fit = dict(old)
    phrases = fit.get("cautions", ())
    cautions = [tagged("caution", message=text, of_criteria=True) for text in phrases]
    if spread := fit.pop("spread_caution", ""):
        cautions.append(tagged("caution", message=spread, of_intervals=True))
    if fit["likelihood"] is not None:
        fit["likelihood"] = fit["likelihood"] | {"integrator": _integrator(fit)}
    return fit | {"cautions": tuple(cautions)}


def _integrator(fit: State) -> str:
    method, predictive = fit.get("method", ""), fit["predictive"]
    # Cloning has nodes only if it had something to integrate: effects, and a y that is not normal.
    if method == "data cloning" and predictive.get("nodes") is None:
        return ""
    return next((name for phrase, name in _INTEGRATORS.items() if phrase in method), "")

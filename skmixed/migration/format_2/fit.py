"""Format 2 kept cautions as bare phrases, and named the integrator only in the fit's `method`."""

from skmixed.core.saving import State, tagged


def migrated(old: State) -> State:
    fit = dict(old)
    cautions = [tagged("caution", message=text) for text in fit.get("cautions", ())]
    if spread := fit.pop("spread_caution", ""):
        cautions.append(tagged("caution", message=spread, of_intervals=True))
    if fit["likelihood"] is not None:
        fit["likelihood"] = fit["likelihood"] | {"integrator": _integrator(fit.get("method", ""))}
    return fit | {"cautions": tuple(cautions)}


def _integrator(method: str) -> str:
    if "quadrature" in method or method == "data cloning":
        return "quadrature"
    return "laplace" if "Laplace's approximation" in method else ""

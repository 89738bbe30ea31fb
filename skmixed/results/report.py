"""`report()`: a fitted model on one page."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from skmixed.design.basis import RIDGE
from skmixed.design.formula.smooths import SmoothTerm
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.linear import QuantilePredictive
from skmixed.results.explained import is_linear, shares_of
from skmixed.results.known_variances import variance_freedom
from skmixed.results.records import VARIATIONAL, Fit, PenalizedTerm, computed
from skmixed.results.text import Report, aligned, inert, plain
from skmixed.results.variances import variance_rows

_WIDTH = 88
# Past this, Student's t and the normal differ by under a point in the coverage of a 95% interval.
_AMPLE_FREEDOM = 30


def make_report(model: Any, coverage: float) -> Report:
    summary, fit = model.summary(coverage), model._own_fit().whole().checked()
    n_fixed, shown = 1 + len(fit.schema.coef_names), {"residual_variance", "process_variance"}
    shown |= {row.name for row in variance_rows(fit.schema)}
    shown |= {block.variance_name for block in fit.schema.basis.penalties if block.name != RIDGE}
    # A smooth's own coefficients come last. They mean little one by one.
    n_smooth = sum(f.width for f in fit.schema.fixed.features if isinstance(f, SmoothTerm))
    has_intercept = fit.schema.fixed.intercept and not getattr(fit.predictive, "classes", ())
    coefficients = summary[1 - has_intercept : n_fixed - n_smooth]
    others = summary[n_fixed:]
    cautions = [f"Caution: {caution.message}" for caution in fit.cautions]
    sections = [
        _heading(model, fit),
        _estimates("Coefficient", coefficients, coverage),
        _penalized(fit.estimates.penalized),
        _spreads(model),
        _explained(fit),
        _estimates("Parameter", others[[name not in shown for name in others.index]], coverage),
        _wrapped([*_convergence(model, summary, fit), *cautions, _known_variances_note(fit)]),
    ]
    return Report("\n\n".join("\n".join(lines) for lines in sections if lines))


def _wrapped(sentences: list[str]) -> list[str]:
    options: dict[str, Any] = {"subsequent_indent": "  ", "break_on_hyphens": False}
    return [line for text in sentences for line in textwrap.wrap(inert(text), _WIDTH, **options)]


def _heading(model: Any, fit: Fit) -> list[str]:
    predictive, schema, likelihood = fit.predictive, fit.schema, fit.likelihood
    kind = "gaussian family"
    if isinstance(predictive, GeneralizedPredictive):
        kind = f"{predictive.family_name} family"
        kind += f", {predictive.link_name} link" if predictive.link_name else ""
    elif isinstance(predictive, QuantilePredictive):
        kind = f"quantile {np.format_float_positional(predictive.quantile)}"
    elif skewed := [p + "s" for p in ("error", "effect") if f"{p}_gamma" in fit.estimates.names]:
        kind = f"skew-Laplace {' and '.join(skewed)}"
    lines = [f"{type(model).__name__}: {'; '.join(filter(None, (kind, fit.method)))}"]
    if schema.roles.formula is not None:
        lines.append(f"Formula: {' '.join(schema.roles.formula.split())}")
    lines += _response_lines(fit)
    n_rows = fit.n_rows or (likelihood.n_rows if likelihood else 0)  # format 1 may lack both
    sizes = [f"{n_rows:,.0f} rows"] if n_rows else []
    sizes += [f"{schema.n_dropped:,} dropped for missing values"] if schema.n_dropped else []
    factors = {
        factor.name: len(factor.labels) for factor in (*schema.factors, schema.series_factor)
    }
    sizes += [f"{count:,} groups of {name}" for name, count in factors.items() if count]
    if (field := getattr(predictive.predictor, "field", None)) is not None:
        sizes.append(f"{len(field.points):,} sites")
    lines.append("; ".join(sizes))
    if added := getattr(model, "_added_", None):
        lines.append(f"Its effects also follow {len(added.y):,} row(s) given to condition")
    if likelihood is not None:
        name = (
            "Composite log" if likelihood.pairs else "REML log" if likelihood.restricted else "Log"
        )
        value, aic, bic = likelihood.criteria().values()
        size = f"{likelihood.error:.2f}" if likelihood.error >= 0.01 else "under 0.01"
        error = f" (standard error {size})" if likelihood.error else ""
        lines.append(f"{name}-likelihood {value:,.2f}{error}; AIC {aic:,.1f}; BIC {bic:,.1f}")
    return _wrapped(lines)


def _response_lines(fit: Fit) -> list[str]:
    model, schema, labels = fit.predictive, fit.schema, fit.schema.target.classes
    if not isinstance(model, GeneralizedPredictive):
        return []
    lines = []
    if model.classes:
        order = " < ".join(
            f"{y:g}" if labels is None else str(labels[int(y)]) for y in model.classes
        )
        lines.append(f"Classes: {order}; a positive coefficient favours the later ones")
    elif labels is not None:
        lines.append(f"The chance of {' or '.join(map(str, labels[1:]))}, against {labels[0]}")
    zero = "a zero (a hurdle)" if model.observation.is_hurdle else "an extra zero"
    titles = {"dispersion": "Log dispersion", "zero": f"Logit of {zero}"}
    return lines + [
        f"{titles[name]}: {' '.join(own.split())}" for name, own in schema.roles.sides.items()
    ]


def _estimates(title: str, table: pd.DataFrame, coverage: float) -> list[str]:
    rows = []
    for name, row in table.iterrows():
        numbers = [plain(row[column], row["std_error"]) for column in table.columns[:4]]
        freedom, p_value = row.get("df", np.nan), row.get("p_value", np.nan)
        rows.append([name, *numbers, _freedom_text(freedom), _p_text(p_value)])
    bounds = [f"{50 + side * 50 * coverage:g}%" for side in (-1, 1)]
    return aligned([title, "Estimate", "Std. error", *bounds, "df", "p"], rows) if rows else []


def _freedom_text(freedom: float) -> str:
    return f"{freedom:,.1f}" if np.isfinite(freedom) else ""


def _p_text(p_value: float) -> str:
    return "" if np.isnan(p_value) else "<0.0001" if p_value < 1e-4 else f"{p_value:.4f}"


def _penalized(terms: tuple[PenalizedTerm, ...]) -> list[str]:
    rows = [
        [
            t.name,
            f"{t.edf:.2f}",
            plain(t.F),
            str(t.num_df or ""),
            _freedom_text(t.den_df),
            _p_text(t.p_value),
        ]
        for t in terms
    ]
    return aligned(["Penalised term", "edf", "F", "Rank", "df", "p"], rows) if rows else []


def _spreads(model: Any) -> list[str]:
    """Standard deviations, and the lower triangle of each factor's correlations."""
    rows = []
    for name, table in getattr(model, "factor_covariances_", {}).items():
        covariance = table.to_numpy()
        stds = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        for a, effect in enumerate(table.index):
            cells = [
                covariance[a, b] / stds[a] / stds[b] if stds[a] * stds[b] else 0 for b in range(a)
            ]
            correlations = [f"{value:z.2f}" if value else "" for value in cells]
            rows.append(["" if a else name, effect, plain(stds[a]), *correlations])
    if process := model._fit_.schema.process:
        name, own = model._fit_.schema.series_factor.name, f"{process.kind}({process.clock.name})"
        if hasattr(model, "process_variance_"):
            correlation = f"{model.autocorrelation_:.2f} at a distance of 1"
            rows.append([name, own, plain(np.sqrt(model.process_variance_)), correlation])
    if getattr(model, "residual_variance_", 0.0):
        rows.append(["Residual", "", plain(np.sqrt(model.residual_variance_))])
    width = max(map(len, [[""] * 4, *rows]))
    header = ["Group", "Effect", "Std. dev.", "Correlation"]
    header, *rows = (row + [""] * (width - len(row)) for row in (header, *rows))
    return aligned(header, rows, n_labels=2) if rows else []


def _explained(fit: Fit) -> list[str]:
    if (parts := computed(fit.variance_parts)) is None:
        return []
    marginal, conditional, icc = shares_of(parts)
    scale = "" if is_linear(fit) else " on the link scale"
    if not parts.random:
        return [f"R²{scale} {marginal:.3f}"]
    return [f"R²{scale}: marginal {marginal:.3f}, conditional {conditional:.3f}; ICC {icc:.3f}"]


def _convergence(model: Any, summary: pd.DataFrame, fit: Fit) -> list[str]:
    lines = []
    if hasattr(model, "converged_"):
        steps = f"after {model.n_iter_} iterations"
        if not model.converged_:
            lines.append(f"NOT converged {steps}.")
        elif fit.cautions:  # an optimiser also comes to rest on a ridge, or on its way to infinity
            lines.append(f"The optimiser stopped {steps}, but heed what follows.")
        else:
            lines.append(f"Converged {steps}.")
    elif fit.method == VARIATIONAL:
        lines.append(
            f"{model.posterior_['intercept'].size:,} independent draws from the approximation."
        )
    elif "r_hat" in summary:
        n_chains, n_draws = model.posterior_["intercept"].shape
        line = f"{n_chains} chains of {n_draws:,} draws"
        if summary["r_hat"].notna().any():
            line += f"; largest R-hat {summary['r_hat'].max():.3f}"
            line += f"; smallest bulk ESS {summary['ess_bulk'].min():,.0f}"
        lines.append(f"{line}.")
    if hasattr(model, "n_clones_"):
        lines.append(f"{model.n_clones_} clones.")
    if getattr(model, "singular_", False):
        lines.append("The fit is singular: a variance is zero, or a correlation is ±1.")
    return lines


def _known_variances_note(fit: Fit) -> str:
    """For the report of a GLMM, if taking its variances as known matters; otherwise empty."""
    if (freedom := variance_freedom(fit)) >= _AMPLE_FREEDOM:
        return ""
    return (
        f"Note: the variances rest on about {freedom:.0f} degree(s) of freedom, but are "
        "taken as known. The intervals of rates, and of coefficients that compare groups, are "
        "therefore too narrow."
    )

"""Plots of estimates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from skmixed.core.arguments import check_fraction, check_option
from skmixed.design.labels import sort_order
from skmixed.plotting._canvas import GUIDE, VERBATIM, Display, display_of, model_with, panels
from skmixed.results.unwrapping import innermost

_MOST_LABELS = 40


def _text(label: Any) -> str:
    return ":".join(map(str, label)) if isinstance(label, tuple) else str(label)


def plot_random_effects(
    model: Any,
    *,
    factor: str | None = None,
    effect: str = "intercept",
    coverage: float = 0.95,
    ax: Any = None,
) -> Display:
    """The groups' effects in order, with normal intervals. Up to 40 groups are labelled.

    `factor` is a key of `factor_effects_`, by default the first, and `effect` one of its columns.
    """
    check_fraction("coverage", coverage)
    model = model_with(model, "random_effects_", "a grouped model")
    model = getattr(model, "model_", model)  # of a MixedLearner
    names = [own.name for own in model._fit_.schema.factors]
    check_option("factor", names[0] if factor is None else factor, names)
    place = names.index(factor or names[0])
    effects = model.factor_effects_[factor] if place else model.random_effects_
    grouping = model._fit_.schema.factors[place]
    if effect not in effects.columns or effects.empty:
        raise ValueError(
            f"effect must be one of {list(effects.columns)}, of a model fitted with groups; got "
            f"{effect!r} and {len(effects)} groups."
        )
    weights = grouping.to_user[list(effects.columns).index(effect)]
    predictor = model._predictive().predictor
    variances = predictor.effects[place].variances(predictor.coefficients, weights)
    margin = ndtri(0.5 + coverage / 2) * np.sqrt(variances[sort_order(grouping.labels)])
    estimate = effects[effect]
    data = pd.DataFrame(
        {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    )
    data, ranks = data.sort_values("estimate"), np.arange(len(data))
    labelled = len(data) <= _MOST_LABELS
    (ax,) = axes = panels(ax, 1, max(3.6, 0.2 * len(data)) if labelled else 4.5)
    ax.axvline(0, **GUIDE)
    ax.hlines(ranks, data["lower"], data["upper"], color="C0", alpha=0.5, linewidth=1)
    ax.plot(data["estimate"], ranks, "o", color="C0", markersize=4 if labelled else 2)
    if labelled:
        ax.set_yticks(ranks, [_text(label) for label in data.index], **VERBATIM)
    intervals = f", with {100 * coverage:g}% intervals" if margin.any() else ""
    ax.set_xlabel(f"Effect on {effect}{intervals}", **VERBATIM)
    title = grouping.name if any(data.index.names) else "Group"
    ax.set_ylabel(f"{title}{'' if labelled else ', by rank'}", **VERBATIM)
    return display_of(axes, data)


def plot_quantile_coefficients(model: Any, *, coverage: float = 0.95, ax: Any = None) -> Display:
    """Each coefficient of a `MultiQuantile` across its quantiles, with its interval."""
    model = model_with(model, "quantiles_", "a MultiQuantile")
    fits = dict(zip(model.quantiles_, map(innermost, model.estimators_), strict=True))
    size = 1 + len(fits[model.quantiles_[0]].coef_)
    tables = {q: fits[q].summary(coverage).iloc[:size, :4] for q in sorted(fits)}
    data, axes = pd.concat(tables, names=["quantile", "coefficient"]), panels(ax, size, 2.8)
    for index, panel in enumerate(axes):
        path = data.iloc[index::size]
        panel.fill_between(list(tables), path["lower"], path["upper"], color="C0", alpha=0.2, lw=0)
        panel.plot(list(tables), path["estimate"], "o-", color="C0", markersize=4)
        panel.set_title(path.index[0][1], **VERBATIM)
        panel.set(xlabel="Quantile", ylabel="Coefficient")
    return display_of(axes, data)


def plot_cloning_diagnostics(model: Any, *, ax: Any = None) -> Display:
    """The three diagnostics of a `DataCloningGLMM` against the number of clones."""
    data = model_with(
        model, "cloning_diagnostics_", "a DataCloningGLMM"
    ).cloning_diagnostics_.copy()
    axes, clones = panels(ax, 3, 3.2), data.index.to_numpy()
    titles = ("Largest eigenvalue", "MSE against χ²", "1 − r²")
    for panel, title, (name, values) in zip(axes, titles, data.items(), strict=True):
        panel.loglog(clones, values, "o-", color="C0", label="observed")
        if name == "max_eigenvalue":
            panel.plot(clones, values.iloc[0] * clones[0] / clones, label="1/k", **GUIDE)
        else:
            panel.axhline(0.05, label="threshold", **GUIDE)
        panel.set_xticks(clones, [str(k) for k in clones])
        panel.set_xticks([], minor=True)
        panel.set(title=title, xlabel="Clones, k")
        panel.legend(frameon=False)
    return display_of(axes, data)

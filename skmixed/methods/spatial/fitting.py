"""From cells at sites to a fitted field: the choice of algorithm, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skmixed.checks.maps.unpaired_sites import check_radius
from skmixed.core.typing import Floats, Ints
from skmixed.families import FAMILIES
from skmixed.methods.spatial.algorithms import aemg, apem, auto, laplace, mcemg, qpem
from skmixed.methods.spatial.full import dense
from skmixed.methods.spatial.pairwise.pairs import choose_pairs
from skmixed.methods.spatial.posing import Posed
from skmixed.methods.spatial.prediction.kriging import Field
from skmixed.methods.spatial.prediction.pseudo_observations import fit_field
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, starting_point
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import Frame, Neighbours, find_sites
from skmixed.methods.spatial.smoothness import FIRST, climb_ladder

ALGORITHMS = ("auto", "apem", "qpem", "aemg", "mcemg", "laplace")
PAPERS_FAMILIES = ("poisson", "binomial")


class Method(NamedTuple):
    fit: Callable[[Problem, Floats], Solution]
    description: str
    pairwise: bool = False
    most_sites: float = np.inf
    integrator: str = ""  # see `Likelihood`


_BY_LAPLACE = partial(Method, most_sites=dense.MOST_SITES, integrator="laplace")
_BY_PROPAGATION = partial(Method, auto.fit, integrator="propagation")
_METHODS = {
    "apem": Method(apem.fit, "APEM, on the pairwise likelihood", pairwise=True),
    "printed": Method(
        apem.fit_as_printed, "APEM as printed, on the pairwise likelihood", pairwise=True
    ),
    "qpem": Method(qpem.fit, "QPEM, on the pairwise likelihood", pairwise=True),
    "aemg": _BY_LAPLACE(aemg.fit, "AEMG, on the full likelihood"),
    "mcemg": Method(
        mcemg.fit,
        "MCEMG, on the full likelihood",
        most_sites=mcemg.MOST_SITES,
        integrator="sampling",
    ),
    "laplace": _BY_LAPLACE(laplace.fit, "Laplace, on the full likelihood"),
    "full": _BY_PROPAGATION("APEM, finished on the full likelihood by expectation propagation"),
    "near": _BY_PROPAGATION(
        "APEM, finished on a near-neighbour likelihood by expectation propagation"
    ),
    "full, at once": _BY_PROPAGATION("the full likelihood, by expectation propagation"),
    "near, at once": _BY_PROPAGATION("a near-neighbour likelihood, by expectation propagation"),
    "full, at modes": Method(auto.fit, "Laplace, on the full likelihood", integrator="laplace"),
    "near, at modes": Method(
        auto.fit, "Laplace, on a near-neighbour likelihood", integrator="laplace"
    ),
    "full, Gaussian": Method(auto.fit, "maximum likelihood"),
    "near, Gaussian": Method(auto.fit, "a near-neighbour likelihood"),
}


@dataclass(frozen=True)
class Settings:
    """The estimator's arguments at `fit`, which `set_params` cannot change afterwards."""

    family: str
    plain: bool  # whether it is the paper's model: one of its families, and no other effects
    algorithm: str
    refine: bool
    nu: float | None  # None has it chosen
    nugget: bool
    metric: str
    radius: float | None
    n_neighbors: int | None
    seed: np.random.SeedSequence
    n_jobs: int | None

    @property
    def automatic(self) -> bool:
        """An option that only pairs have makes "auto" mean "apem"."""
        unset = self.refine and self.radius is None and self.n_neighbors is None
        return self.algorithm == "auto" and unset

    @property
    def at_modes(self) -> bool:
        """Whether propagation gives way to Laplace's approximation, outside the paper's model.

        Real counts thin out toward zero more than a normal field allows. The closer integral of a
        negative binomial then widens the field, and predicts too much: see docs/studies.md.
        """
        asked = self.algorithm == "laplace" or self.family == "negative_binomial"
        return asked and not (self.plain or FAMILIES[self.family].linear)

    def check_model(self) -> None:
        """The paper's algorithms fit only its own model."""
        if self.plain or self.automatic or self.algorithm == "laplace":
            return
        what = "groups or smooths" if self.family in PAPERS_FAMILIES else f"family={self.family!r}"
        subject = f"algorithm={self.algorithm!r}"
        if self.algorithm == "auto":
            subject = "refine=False, radius and n_neighbors ask for algorithm='apem', which"
        raise ValueError(
            f"{subject} fits a Poisson or binomial y over the field alone, and cannot take {what}. "
            "Use algorithm='auto', without refine, radius or n_neighbors."
        )

    def unused_options(self) -> tuple[tuple[str, ...], str]:
        """The options that the algorithm ignores, and why. "auto" has none, at any size."""
        if self.algorithm in ("auto", "apem"):
            return (), ""
        of_pairs = () if _METHODS[self.algorithm].pairwise else ("radius", "n_neighbors")
        reason = f"with algorithm={self.algorithm!r}. Use algorithm='apem', or leave the default."
        return ("refine", *of_pairs), reason

    def method(self, n_sites: int) -> Method:
        size, linear = (
            "full" if n_sites <= MOST_EXACT_POINTS else "near",
            FAMILIES[self.family].linear,
        )
        if self.automatic and not self.plain:
            kind = "Gaussian" if linear else "at modes" if self.at_modes else "at once"
            return _METHODS[f"{size}, {kind}"]
        if self.automatic and n_sites <= auto.MOST_SITES:
            return _METHODS[size]
        if self.algorithm in ("auto", "apem"):
            return _METHODS["apem" if self.refine else "printed"]
        method, pairs = _METHODS[self.algorithm], "'apem' or " * self.plain
        if n_sites > method.most_sites:
            raise ValueError(
                f"algorithm={self.algorithm!r} is dense, and limited to {method.most_sites} sites; "
                f"there are {n_sites}. Use algorithm={pairs}'auto'."
            )
        return _METHODS["full, Gaussian"]._replace(fit=method.fit) if linear else method


class Map(NamedTuple):
    frame: Frame | None  # None without two distinct sites, and so without a field
    points: Floats
    sites: Ints  # of each row


class Outcome(NamedTuple):
    problem: Problem
    solution: Solution
    uncertainty: Callable[[], Uncertainty]
    method: Method
    field: Field


def read_map(settings: Settings, coords: Floats) -> Map:
    """It refuses too many sites for the algorithm, before any work."""
    if not coords.shape[1]:
        return Map(None, np.zeros((1, 0)), np.zeros(len(coords), dtype=np.intp))
    frame, points, sites = find_sites(coords, settings.metric)
    settings.method(len(points))
    return Map(frame if len(points) > 1 else None, points, sites)


def fit_map(
    settings: Settings, posed: Posed, where: Map, on_iteration: Callable[[], object]
) -> Outcome:
    frame, points, _ = where
    assert frame is not None
    if posed.cells.family.linear and len(posed.cells.y) == len(points):
        settings = replace(settings, nugget=False)  # the error is the nugget
    method = settings.method(len(points))
    problem = _make_problem(settings, posed, frame, points, on_iteration)
    if method.pairwise and settings.radius is not None:
        paired = np.union1d(problem.pairs.first, problem.pairs.second)
        check_radius(settings.radius, len(paired), len(points))
    start = starting_point(problem, posed.theta)
    if settings.nu is None:
        problem, solution = climb_ladder(method.fit, problem, start)
    else:
        solution = method.fit(problem, start)
    # The pairs, the tree and the dense matrices are built anew, so a fit does not hold them.
    again = partial(_make_problem, replace(settings, nu=problem.nu), posed, frame, points)
    errors = solution.uncertainty
    uncertainty = (lambda: errors) if isinstance(errors, Uncertainty) else (lambda: errors(again()))
    return Outcome(problem, solution, uncertainty, method, fit_field(problem, frame, solution))


def _make_problem(
    settings: Settings,
    posed: Posed,
    frame: Frame,
    points: Floats,
    on_iteration: Callable[[], object] = lambda: None,
) -> Problem:
    neighbours, radius, n_neighbors = Neighbours(points, frame.tolerance), None, None
    if settings.method(len(points)).pairwise:  # the others need pairs only for their start
        radius = None if settings.radius is None else settings.radius / frame.unit
        n_neighbors = settings.n_neighbors
    pairs = choose_pairs(points, neighbours, radius, n_neighbors, settings.n_jobs)
    model = (settings.nu or FIRST, settings.nugget, settings.seed, settings.n_jobs)
    rest = on_iteration, posed.dispersion, posed.effects, settings.at_modes
    return Problem(posed.cells, points, neighbours, pairs, *model, *rest)

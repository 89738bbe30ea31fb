"""From cells at sites to a fitted field: the choice of algorithm, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from skmixed.checks.maps.unpaired_sites import check_radius
from skmixed.core.typing import Flags, Floats, Ints
from skmixed.latent.cells import Cells
from skmixed.methods.spatial.algorithms import aemg, apem, auto, fieldless, laplace, mcemg, qpem
from skmixed.methods.spatial.full import dense
from skmixed.methods.spatial.full.blocks import Block, make_blocks
from skmixed.methods.spatial.full.nugget import NuggetTrial, try_nugget
from skmixed.methods.spatial.pairwise.pairs import Pairs, choose_pairs
from skmixed.methods.spatial.prediction.kriging import Field
from skmixed.methods.spatial.prediction.pseudo_observations import fit_field
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, starting_point
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import Frame, Neighbours, find_sites

ALGORITHMS = ("auto", "apem", "qpem", "aemg", "mcemg", "laplace")
# On a map that only pairs can fit, these patches are searched for a nugget.
_PATCHES, _PATCH_SITES = 16, 200
_NEAREST_CHECKED = 8  # of each site, for the spacing: repeated visits may fill the first few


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
}


@dataclass(frozen=True)
class Settings:
    """The estimator's arguments at `fit`, which `set_params` cannot change afterwards."""

    algorithm: str
    refine: bool
    nu: float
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

    def unused_options(self) -> tuple[tuple[str, ...], str]:
        """The options that the algorithm ignores, and why. "auto" has none, at any size."""
        if self.algorithm in ("auto", "apem"):
            return (), ""
        of_pairs = () if _METHODS[self.algorithm].pairwise else ("radius", "n_neighbors")
        reason = f"with algorithm={self.algorithm!r}. Use algorithm='apem', or leave the default."
        return ("refine", *of_pairs), reason

    def method(self, n_sites: int) -> Method:
        if self.automatic and n_sites <= auto.MOST_SITES:
            return _METHODS["full" if n_sites <= MOST_EXACT_POINTS else "near"]
        if self.algorithm in ("auto", "apem"):
            return _METHODS["apem" if self.refine else "printed"]
        method = _METHODS[self.algorithm]
        if n_sites > method.most_sites:
            raise ValueError(
                f"algorithm={self.algorithm!r} is dense, and limited to {method.most_sites} sites; "
                f"there are {n_sites}. Use algorithm='apem' or 'auto'."
            )
        return method


class Map(NamedTuple):
    frame: Frame | None  # None without two distinct sites, and so without a field
    points: Floats
    sites: Ints  # of each row


class Outcome(NamedTuple):
    solution: Solution
    uncertainty: Callable[[], Uncertainty]
    stuck: Flags  # see `Problem.stuck`
    method: str
    integrator: str = ""
    field: Field | None = None
    pairs: Pairs | None = None  # of a pairwise likelihood
    # For the checks:
    nugget_trial: NuggetTrial = NuggetTrial()
    gaps: Floats = np.empty((0, 0))  # see `Neighbours.gaps`


def read_map(settings: Settings, coords: Floats) -> Map:
    """It refuses too many sites for the algorithm, before any work."""
    if not coords.shape[1]:
        return Map(None, np.zeros((1, 0)), np.zeros(len(coords), dtype=np.intp))
    frame, points, sites = find_sites(coords, settings.metric)
    settings.method(len(points))
    return Map(frame if len(points) > 1 else None, points, sites)


def fit_map(
    settings: Settings, cells: Cells, where: Map, theta: Floats, on_iteration: Callable[[], object]
) -> Outcome:
    """`theta` is that of the fit without a field, from which the search starts."""
    frame, points, _ = where
    if frame is None:
        return _fit_without_field(cells, theta)
    method = settings.method(len(points))
    make_problem = partial(_make_problem, settings, cells, frame, points)
    problem = make_problem(on_iteration)
    if method.pairwise and settings.radius is not None:
        paired = np.union1d(problem.pairs.first, problem.pairs.second)
        check_radius(settings.radius, len(paired), len(points))
    solution = method.fit(problem, starting_point(problem, theta))
    parameters, errors, trial = solution.parameters, solution.uncertainty, NuggetTrial()
    if not settings.nugget and (settings.automatic or not method.pairwise):
        trial = try_nugget(problem, _blocks_to_check(problem), parameters)
    return Outcome(
        solution,
        # The pairs, the tree and the dense matrices are built anew, so a fit does not hold them.
        (lambda: errors) if isinstance(errors, Uncertainty) else (lambda: errors(make_problem())),
        problem.stuck(parameters),
        method.description,
        method.integrator,
        fit_field(problem, frame, parameters, solution.mode),
        problem.pairs if method.pairwise else None,
        trial,
        problem.neighbours.gaps(_NEAREST_CHECKED),
    )


def _fit_without_field(cells: Cells, theta: Floats) -> Outcome:
    solution = fieldless.fit(cells, theta)
    errors = solution.uncertainty
    assert isinstance(errors, Uncertainty)
    stuck = np.zeros(len(theta), dtype=bool)
    return Outcome(solution, lambda: errors, stuck, "maximum likelihood, without a field")


def _make_problem(
    settings: Settings,
    cells: Cells,
    frame: Frame,
    points: Floats,
    on_iteration: Callable[[], object] = lambda: None,
) -> Problem:
    neighbours, radius, n_neighbors = Neighbours(points, frame.tolerance), None, None
    if settings.method(len(points)).pairwise:  # the others need pairs only for their start
        radius = None if settings.radius is None else settings.radius / frame.unit
        n_neighbors = settings.n_neighbors
    pairs = choose_pairs(points, neighbours, radius, n_neighbors, settings.n_jobs)
    model = (settings.nu, settings.nugget, settings.seed, settings.n_jobs)
    return Problem(cells, points, neighbours, pairs, *model, on_iteration)


def _blocks_to_check(problem: Problem) -> list[Block]:
    n = len(problem.points)
    if n <= auto.MOST_SITES:
        return make_blocks(problem.points, problem.neighbours.tolerance)
    starts = np.linspace(0, n - _PATCH_SITES, _PATCHES).astype(int)
    return [Block(np.arange(start, start + _PATCH_SITES), np.arange(0)) for start in starts]

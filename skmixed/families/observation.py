"""A family under a link, with its parameters: the distribution of each row, given η."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from skmixed.core.typing import ByRow, Floats
from skmixed.families import FAMILIES, Family
from skmixed.families.links import ALTERNATIVES, AlternativeLink, Link
from skmixed.families.loops import ZERO, Loops, Recipe, loop_address, run

_STEP = 1e-5  # of central differences, whose relative error is then about 1e-10
_INFORMATION_DRAWS = 32


def links_of(family: Family) -> dict[str, Link]:
    """Its own first."""
    others = [link for link in ALTERNATIVES if link.replaces is family.link]
    others = [link for link in others if family.positive or not link.in_units]
    return {link.name: link for link in (family.link, *others)}


@dataclass(frozen=True)
class ObservationModel:
    """The family sees ζ, the linear predictor under its own link. The chain rule does the rest.

    Parameters that differ by row must broadcast with y and η.
    """

    family: Family
    other_link: AlternativeLink | None = None  # unless the family applies it
    link_name: str | None = None  # None for the family's own
    precision: ByRow = 1.0
    zero: ByRow | None = None  # the logit of the chance of an extra zero
    counts: ByRow = 1.0  # how many times each row counts, where cells cannot say so

    @classmethod
    def named(cls, family_name: str, link_name: str | None = None) -> "ObservationModel":
        family = FAMILIES[family_name]
        link = links_of(family)[link_name or family.link.name]
        return (
            cls(*family.under(link), link_name)
            if isinstance(link, AlternativeLink)
            else cls(family)
        )

    @property
    def link(self) -> Link:
        return self.other_link or self.family.rate_link

    @property
    def linear(self) -> bool:
        return self.family.linear and self.other_link is None

    @property
    def in_units(self) -> bool:
        """Whether η has the units of y."""
        return self.linear or (self.other_link is not None and self.other_link.in_units)

    @property
    def pools(self) -> bool:
        """See `Family.pools`."""
        return self.family.pools and self.other_link is None and not self.by_row

    @property
    def is_hurdle(self) -> bool:
        return self.zero is not None and self.family.positive

    @property
    def by_row(self) -> bool:
        """Whether each row has parameters of its own, so that rows do not add up to cells."""
        varying = isinstance(self.precision, np.ndarray) or isinstance(self.counts, np.ndarray)
        return varying or self.zero is not None or not self.family.additive

    @property
    def zero_chance(self) -> ByRow:
        return 0.0 if self.zero is None else expit(self.zero)

    def take(self, rows: Any) -> "ObservationModel":
        """Of some rows. `rows` is any index, such as `np.s_[:, None]` for a column."""
        own = {name: getattr(self, name) for name in ("precision", "zero", "counts")}
        taken = {name: part[rows] for name, part in own.items() if isinstance(part, np.ndarray)}
        return replace(self, **taken) if taken else self

    def to_own(self, eta: Floats) -> Floats:
        """ζ, which the family's methods take."""
        return eta if self.other_link is None else self.other_link.to_own(eta)

    def from_own(self, zeta: Floats) -> Floats:
        return zeta if self.other_link is None else self.other_link.from_own(zeta)

    # The likelihood. A `table` of the same y may be passed, to save building it again.

    def table(self, y: Floats) -> Floats:
        """The parameters as the `loops` take them."""
        parts = self.family.row_parameters(y, self.precision)
        if not self.by_row:
            return np.array(parts)[:, None]
        zero = 0.0 if self.zero is None else self.zero
        return np.array(np.broadcast_arrays(y, *parts, self.counts, zero)[1:], order="C")

    def loops(self) -> Loops:
        addresses = (loop_address(self._recipe, with_weights) for with_weights in (True, False))
        return Loops(next(addresses), next(addresses), len(self.moving), self.linear)

    @property
    def moving(self) -> list[int]:
        """The rows of the table in which `slopes` are taken."""
        return [*range(self.family.n_row_parameters), *[ZERO] * (self.zero is not None)]

    def terms(self, y: Floats, sizes: Floats, eta: Floats, table: Floats | None = None) -> Floats:
        """The part of each log-likelihood that depends on η (the value), its derivative (the
        score), and minus its second derivative (the weight), which can be negative."""
        return self._run(True, y, sizes, eta, table)

    def values(self, y: Floats, sizes: Floats, eta: Floats) -> Floats:
        return self._run(False, y, sizes, eta, None)[0]

    def slopes(self, y: Floats, sizes: Floats, eta: Floats, table: Floats) -> Floats:
        """Of the `terms` in each parameter of the rows, shaped (3, len(moving), n)."""
        out = np.empty((3, len(self.moving), len(eta)))
        out[0] = self._run(False, y, sizes, eta, table)[2:]
        for place, row in enumerate(self.moving):
            step = _STEP * (np.arange(len(table)) == row)[:, None]
            upper, lower = (self.terms(y, sizes, eta, table + h)[1:] for h in (step, -step))
            out[1:, place] = (upper - lower) / (2 * _STEP)
        return out

    def weight_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, weights: Floats, table: Floats | None = None
    ) -> Floats:
        """The derivatives in η of the `weights` there."""
        plain = self.other_link is None and (self.zero is None or self.is_hurdle)
        if plain and (growth := self.family.weight_growth(eta, self.precision)) is not None:
            return weights * growth
        upper, lower = (self.terms(y, sizes, eta + h, table)[2] for h in (_STEP, -_STEP))
        return (upper - lower) / (2 * _STEP)

    def constants(self, y: Floats, trials: Floats) -> Floats:
        """The part of each row's log-likelihood that no parameter touches."""
        own, y = self._past_hurdle(y)
        return own * self.family.constants(y, trials)

    def normalizers(self, y: Floats) -> Floats:
        """The part that η does not touch, and then its derivative in each of `moving`."""
        own, y = self._past_hurdle(y)
        parts = own * np.array(np.broadcast_arrays(*self.family.normalizers(y, self.precision)))
        if self.zero is None:
            return parts
        parts[0] -= np.logaddexp(0.0, self.zero)
        return np.concatenate([parts, np.broadcast_to(-self.zero_chance, parts[:1].shape)])

    def log_likelihoods(self, y: Floats, trials: Floats, eta: Floats) -> Floats:
        """Of single rows, with every constant."""
        return self.terms(y, trials, eta)[0] + self.constants(y, trials) + self.normalizers(y)[0]

    def information(self, trials: Floats, eta: Floats) -> Floats:
        """Each row's expected weight: exact where that is linear in y, and otherwise rough."""
        if self.family.additive and self.zero is None:
            return self.terms(trials * self.link.inverse(eta), trials, eta)[2]
        stack = np.tile(eta, (_INFORMATION_DRAWS, 1))
        drawn = self.draw(stack, trials, np.random.default_rng(0))
        return np.maximum(self.terms(drawn, trials, stack)[2].mean(axis=0), 0.0)

    # The response

    def check(self, y: Floats, trials: Floats, trials_col: object) -> None:
        """Refuse values that the model cannot take."""
        self.family.check(self._past_hurdle(y)[1], trials, trials_col)

    def empirical_link(self, y: Floats, trials: Floats) -> Floats:
        """The η of the observed rate, kept finite."""
        if self.is_hurdle or (self.family.linear and self.other_link):  # a floor below most of y
            least = np.quantile(y[y > 0], 0.01) / 2 if (y > 0).any() else 0.5
            y = np.where(y > 0, y, least)
        return self.from_own(self.family.empirical_link(y, trials))

    def draw(self, eta: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        y = self.family.draw(self.to_own(eta), sizes, rng, self.precision)
        return y if self.zero is None else np.where(rng.random(y.shape) < self.zero_chance, 0.0, y)

    def _past_hurdle(self, y: Floats) -> tuple[Any, Floats]:
        """Which rows the family has, and y with a value that it can take in place of the others."""
        return (y != 0, np.where(y != 0, y, 0.5)) if self.is_hurdle else (1.0, y)

    @property
    def _recipe(self) -> Recipe:
        family = self.family
        own = None if self.other_link is None else self.other_link.own
        options = self.by_row, self.zero is not None, self.is_hurdle
        name = f"{family.name}_{self.link_name}"
        return Recipe(name, family.row_function(), own, family.n_row_parameters, *options)

    def _run(
        self, with_weights: bool, y: Floats, sizes: Floats, eta: Floats, table: Floats | None
    ) -> Floats:
        table, shape = self.table(y) if table is None else table, eta.shape
        if len(table) > ZERO and table.shape[1:] != shape:
            table = np.array([np.broadcast_to(row, shape) for row in table], order="C")
        out = np.empty((3 if with_weights else 2 + len(self.moving), eta.size))
        flat = _flat(y, shape), _flat(sizes, shape), _flat(eta, shape)
        run(loop_address(self._recipe, with_weights), table.reshape(len(table), -1), *flat, out)
        return out.reshape(len(out), *shape)


def _flat(values: Any, shape: tuple[int, ...]) -> Floats:
    """Of the one type for which the kernels are compiled."""
    whole = values if np.shape(values) == shape else np.broadcast_to(values, shape)
    return np.require(whole, float, ["C", "W"]).reshape(-1)

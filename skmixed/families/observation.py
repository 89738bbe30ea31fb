"""A family under a link: the log density of a row and its derivatives, given η."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from skmixed.core.typing import Floats
from skmixed.families import BY_CODE, FAMILIES, Family
from skmixed.families.by_row import ByRow
from skmixed.families.dispatch import Code
from skmixed.families.links import ALTERNATIVES, AlternativeLink, Link


def links_of(family: Family) -> dict[str, Link]:
    """Its own first."""
    others = [link for link in ALTERNATIVES if link.replaces is family.link]
    return {link.name: link for link in (family.link, *others)}


@dataclass(frozen=True)
class ObservationModel:
    """The family sees ζ, the linear predictor under its own link. The chain rule does the rest."""

    family: Family
    other_link: AlternativeLink | None = None

    @classmethod
    def named(cls, family_name: str, link_name: str | None = None) -> "ObservationModel":
        family = FAMILIES[family_name]
        link = links_of(family)[link_name or family.link.name]
        return cls(family, link if isinstance(link, AlternativeLink) else None)

    @classmethod
    @cache
    def coded(cls, code: Code) -> "ObservationModel":
        if isinstance(code, tuple):
            return cls(BY_CODE[code[0]], ALTERNATIVES[code[1]])
        return cls(BY_CODE[code])

    @property
    def code(self) -> Code:
        if self.other_link is None:
            return self.family.code
        return self.family.code, ALTERNATIVES.index(self.other_link)

    @property
    def link(self) -> Link:
        return self.other_link or self.family.link

    @property
    def link_name(self) -> str | None:
        """None for the family's own."""
        return None if self.other_link is None else self.other_link.name

    def to_own(self, eta: Floats) -> Floats:
        """ζ, which the family's methods take."""
        return eta if self.other_link is None else self._own(eta)[0]

    def from_own(self, zeta: Floats) -> Floats:
        return zeta if self.other_link is None else self.other_link.from_own(zeta)

    def values(self, y: Floats, sizes: Floats, eta: Floats, precision: ByRow = 1.0) -> Floats:
        return self.family.values(y, sizes, self.to_own(eta), precision)

    def terms(self, y: Floats, sizes: Floats, eta: Floats, precision: ByRow = 1.0) -> Floats:
        """The part of each log-likelihood that depends on η, its derivative (the score), and minus
        its second derivative (the weight)."""
        if self.other_link is None:
            return self.family.terms(y, sizes, eta, precision)
        own = self._own(eta)
        terms = _chained(self.family.terms(y, sizes, own[0], precision), own)
        terms[2] = np.maximum(terms[2], 0.0)
        return terms

    def weight_slopes(
        self, y: Floats, sizes: Floats, eta: Floats, terms: Floats, precision: ByRow = 1.0
    ) -> Floats:
        """The derivatives of the weights in η, given the `terms` there."""
        if self.other_link is None:
            return self.family.weight_slopes(y, sizes, eta, terms, precision)
        zeta, first, second, third = self._own(eta)
        terms = self.family.terms(y, sizes, zeta, precision)
        slopes = self.family.weight_slopes(y, sizes, zeta, terms, precision)
        return slopes * first**3 + 3 * terms[2] * first * second - terms[1] * third

    def precision_slopes(self, y: Floats, trials: Floats, eta: Floats, precision: ByRow) -> Floats:
        """Of rows' whole log-likelihoods, scores and weights, in the log precision."""
        if self.other_link is None:
            return self.family.precision_slopes(y, trials, eta, precision)
        own = self._own(eta)
        return _chained(self.family.precision_slopes(y, trials, own[0], precision), own)

    def _own(self, eta: Floats) -> Floats:
        """ζ and its three derivatives."""
        assert self.other_link is not None
        out = np.empty((4, eta.size))
        self.other_link.fill_own(eta.flatten(), out)
        return out.reshape(4, *eta.shape)


def _chained(terms: Floats, own: Floats) -> Floats:
    """Scores and weights in ζ as those in η, in place."""
    terms[2] = terms[2] * own[1] ** 2 - terms[1] * own[2]
    terms[1] *= own[1]
    return terms

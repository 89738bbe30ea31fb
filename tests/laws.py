"""Each family's distribution from SciPy's alone, to test ours against."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from skmixed.families.observation import ObservationModel

RATES = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
}
_SCIPY = {
    "poisson": lambda rate, trials, shape: stats.poisson(rate),
    "binomial": lambda rate, trials, shape: stats.binom(np.int64(trials), rate),
    "gaussian": lambda rate, trials, shape: stats.norm(rate, shape**-0.5),
    "gamma": lambda rate, trials, shape: stats.gamma(shape, scale=rate / shape),
    "negative_binomial": lambda rate, trials, shape: stats.nbinom(shape, shape / (shape + rate)),
    "beta": lambda rate, trials, shape: stats.beta(rate * shape, (1 - rate + 1e-300) * shape),
}
CLASSES, THRESHOLDS, POWER = (1.0, 2.0, 4.0, 7.0), (-1.2, 0.1, 1.1), 1.4


def observation_model(family, link=None, **parameters):
    """With the thresholds or the power above."""
    model = ObservationModel.named(family, link)
    own = {"ordinal": {"classes": CLASSES, "extras": THRESHOLDS}, "tweedie": {"extras": (POWER,)}}
    return replace(model, family=replace(model.family, **own.get(family, {})), **parameters)


@dataclass
class Law:
    """Of the rows of an observation model, which lends its parameters and none of its code."""

    model: ObservationModel
    eta: np.ndarray
    trials: np.ndarray = 1.0
    most_summands: int = 150  # of a Tweedie variable

    def log_density(self, y):
        own = self._own(y, density=True)
        if self.model.zero is None:
            return own
        extra = expit(self.model.zero)
        at_zero = extra if self.model.family.positive else extra + (1 - extra) * np.exp(own)
        return np.where(y == 0, np.log(at_zero), np.log1p(-extra) + own)

    def cdf(self, y):
        extra = 0.0 if self.model.zero is None else expit(self.model.zero)
        return extra * (y >= 0) + (1 - extra) * self._own(y, density=False)

    def mean(self):
        if classes := self.model.family.classes:
            return sum(y * np.exp(self.log_density(y)) for y in classes)
        kept = 1.0 if self.model.zero is None else expit(-self.model.zero)
        return kept * self.trials * self._inverse(self.eta)

    def _inverse(self, eta):
        return RATES[self.model.link.name](eta)

    def _own(self, y, density):
        family = self.model.family
        if family.name in _SCIPY:
            law = _SCIPY[family.name](self._inverse(self.eta), self.trials, self.model.precision)
            return (law.logpmf if family.discrete else law.logpdf)(y) if density else law.cdf(y)
        return getattr(self, f"_{family.name}")(y, density)

    def _ordinal(self, y, density):
        family = self.model.family
        edges = np.r_[-np.inf, family.extras, np.inf]
        place = np.searchsorted(family.classes, y, "right")
        upto, below = (self._inverse(edges[own] - self.eta) for own in (place, place - 1))
        return np.log(np.maximum(upto - below, 1e-300)) if density else upto

    def _tweedie(self, y, density):
        """A Poisson number of gamma variables."""
        (power,), precision = self.model.family.extras, self.model.precision
        y, mean, precision = np.broadcast_arrays(y, np.exp(self.eta), precision)
        rate = precision * mean ** (2 - power) / (2 - power)
        counts = np.arange(1, self.most_summands).reshape(-1, *[1] * y.ndim)
        scale = (power - 1) * mean ** (power - 1) / precision
        sums = stats.gamma(counts * (2 - power) / (power - 1), scale=scale)
        chances = stats.poisson.logpmf(counts, rate)
        if not density:
            return np.exp(-rate) * (y >= 0) + np.sum(np.exp(chances) * sums.cdf(y), axis=0)
        return np.where(y == 0, -rate, logsumexp(chances + sums.logpdf(y + (y == 0)), axis=0))

"""The loss by which a spread is fitted: a gamma regression's, bounded against outliers."""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats

CAP = 3.0  # a larger residual counts as this many spreads
LOG_REACH = 7.0  # no log spread is further than this from the common one


class GammaLoss(NamedTuple):
    """Of log m, where E min(size / m, CAP) = level. Sizes are in units of the common spread."""

    sizes: Floats
    level: float

    @property
    def information(self) -> float:
        """Of one row, for Fisher scoring. The floor keeps steps short where most sizes are 0."""
        return max(self.level, 0.5)

    def _ratios(self, logs: Floats) -> Floats:
        return self.sizes * np.exp(-np.clip(logs, -LOG_REACH, LOG_REACH))

    def scores(self, logs: Floats) -> Floats:
        """Minus the derivative in each row's log m."""
        return np.minimum(self._ratios(logs), CAP) - self.level

    def total(self, logs: Floats) -> float:
        """On the scale of a negative log-likelihood."""
        ratios = self._ratios(logs)
        bounded = np.minimum(ratios, CAP).sum() + CAP * np.log(ratios[ratios > CAP] / CAP).sum()
        total = bounded + self.level * np.clip(logs, -LOG_REACH, LOG_REACH).sum()
        return float(total / self.information)

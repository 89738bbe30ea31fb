"""A family's own parameters: its dispersion, and then any extra one, such as Tweedie's power.

The dispersion competes with the field's variance, and often ends at zero. So the search moves the
dispersion itself, as it does the nugget, and not its logarithm.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import Cells
from skmixed.latent.observations import Densities

_LEAST = 1e-6  # in its unit: there the score still has several digits


class Observed(NamedTuple):
    """The family at some values of those parameters."""

    model: ObservationModel
    chain: Floats  # (these, moving) the derivatives of the model's `moving` parameters
    normalizers: Floats  # (1 + len(chain), cells) see `ObservationModel.normalizers`

    def scores(self, slopes: Floats) -> Floats:
        """Each cell's, from the derivatives of its value in the `moving` parameters."""
        return self.chain @ (slopes + self.normalizers[1:])


class Dispersion(NamedTuple):
    """Each cell must be one row, as the normalizers do not add up."""

    start: Floats
    unit: float  # of the dispersion, at the starting power
    least: float
    # Tweedie's dispersion has the units of y to the 2 − power, so its unit follows the power.
    log_mean: float

    @classmethod
    def of(cls, cells: Cells, theta: Floats) -> "Dispersion":
        alpha = cells.start(theta)
        dispersion = 1 / float(Densities(cells.observations, alpha).model.precision)
        family, extras = cells.family, alpha[cells.observations.parts.extras]
        unit = dispersion if family.extras else min(dispersion, 1.0) if family.positive else 1.0
        log_mean = float(np.log(cells.y.mean())) if family.extras else 0.0
        least = max(_LEAST, 1 / (unit * family.largest_precision))
        return cls(np.r_[dispersion / unit, extras], unit, least, log_mean)

    def at(self, cells: Cells, parameters: Floats) -> Observed:
        family, chain, unit = cells.family, [[-1 / parameters[0]]], self.unit
        if family.extras:
            power, slope = (part.item() for part in family.extras_at(parameters[1:]))
            unit *= np.exp((family.extras[0] - power) * self.log_mean)
            family = replace(family, extras=(power,))
            chain = [[*chain[0], 0.0], [slope * self.log_mean, slope]]
        model = replace(cells.observation, family=family, precision=1 / (unit * parameters[0]))
        return Observed(model, np.array(chain), model.normalizers(cells.y))

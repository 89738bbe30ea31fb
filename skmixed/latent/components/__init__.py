"""The components whose coefficients are penalised: their columns, and their prior.

Each gives columns whose coefficients are independent and share one variance, which is all that the
solver needs. To add a curve, subclass `PenalizedCurve` in a new file, and import that file below.
A grouping factor is a `Term`, and `latent/covariances.py` has its prior.
"""

from skmixed.latent.components import smooth  # noqa: F401
from skmixed.latent.components.curve import PenalizedCurve as PenalizedCurve

PENALIZED_CURVES = {kind.function: kind for kind in PenalizedCurve.__subclasses__()}

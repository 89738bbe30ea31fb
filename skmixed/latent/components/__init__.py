"""The components of η beside the grouping factors: their columns and their priors, one to a file.

To add one, subclass `PenalizedCurve` or `Process` in a new file, and import that file below.
A grouping factor is a `Term`, and `latent/covariances.py` has its prior.
"""

from skmixed.latent.components import ar1, matern, smooth  # noqa: F401
from skmixed.latent.components.curve import PenalizedCurve as PenalizedCurve
from skmixed.latent.components.process import Process as Process

# By their names in a formula.
PENALIZED_CURVES = {kind.function: kind for kind in PenalizedCurve.__subclasses__()}
PROCESSES = {kind.function: kind() for kind in Process.__subclasses__()}  # type: ignore[abstract]

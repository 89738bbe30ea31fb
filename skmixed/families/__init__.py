"""Internal: the distributions of a response given its linear predictor, one to a file.

`observation` puts a family under a link, with its parameters; `loops` compiles that. To add a
family, subclass `Family` in a new file, and import that file below.
"""

from skmixed.families import (  # noqa: F401
    beta,
    binomial,
    gamma,
    gaussian,
    negative_binomial,
    ordinal,
    poisson,
    tweedie,
)
from skmixed.families.family import Family as Family

FAMILIES = {kind.name: kind() for kind in Family.__subclasses__()}  # type: ignore[abstract]

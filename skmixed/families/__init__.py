"""Internal: the distributions of a response given its linear predictor, one to a file.

To add one, subclass `Family` in a new file, and import that file below.
"""

from skmixed.families import binomial, gamma, gaussian, negative_binomial, poisson  # noqa: F401
from skmixed.families.family import Family as Family

BY_CODE: tuple[Family, ...] = tuple(
    kind(code)  # type: ignore[abstract]
    for code, kind in enumerate(Family.__subclasses__())
)
FAMILIES = {family.name: family for family in BY_CODE}

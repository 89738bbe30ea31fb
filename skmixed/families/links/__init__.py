"""Links, one to a file.

To add one, subclass `AlternativeLink` in a new file, and import that file below.
"""

from skmixed.families.links import cloglog, gaussian_log, positive_identity, probit  # noqa: F401
from skmixed.families.links.link import AlternativeLink as AlternativeLink
from skmixed.families.links.link import Link as Link

ALTERNATIVES = tuple(kind() for kind in AlternativeLink.__subclasses__())  # type: ignore[abstract]

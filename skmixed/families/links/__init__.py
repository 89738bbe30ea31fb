"""Links, one to a file.

To add one, subclass `AlternativeLink` in a new file, and import that file below.
"""

from skmixed.families.links import cloglog, probit  # noqa: F401
from skmixed.families.links.link import AlternativeLink as AlternativeLink
from skmixed.families.links.link import Link as Link

# A link's place is the code that kernels take. It is never saved.
ALTERNATIVES = tuple(kind() for kind in AlternativeLink.__subclasses__())  # type: ignore[abstract]

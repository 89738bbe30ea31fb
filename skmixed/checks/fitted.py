"""The checks that every fit passes through."""

from skmixed.checks.spread import missed_fan
from skmixed.design.records import Design
from skmixed.results.records import Caution, Fit


def check_fit(design: Design, fit: Fit) -> tuple[Caution, ...]:
    """Warns of what spoils the fit, and returns what spoils only its intervals."""
    fan = missed_fan(design, fit)
    return (Caution(fan, of_intervals=True),) if fan else ()

"""The checks that every fit passes through."""

from dataclasses import replace

from skmixed.checks.spread import missed_fan
from skmixed.design.records import Design
from skmixed.results.records import Caution, Deferred, Fit


def with_check(design: Design, fit: Fit) -> Fit:
    """The fit, with a check of its intervals that runs when it is first needed."""
    cautions = check_fit(design, fit)
    return replace(fit, check=Deferred(lambda: cautions))


def check_fit(design: Design, fit: Fit) -> tuple[Caution, ...]:
    """Warns of what spoils the fit, and returns what spoils only its intervals."""
    fan = missed_fan(design, fit)
    return (Caution(fan, of_intervals=True),) if fan else ()

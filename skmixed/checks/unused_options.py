"""An option that was set, and that the chosen algorithm cannot use."""

import inspect
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from skmixed.core.messages import warn


def warn_of_unused_options(estimator: Any, names: Iterable[str], reason: str) -> None:
    """One warning for all of these arguments that are not at their defaults.

    `reason` ends the sentence "radius=5 has no effect ...", and says what would use the option.
    """
    values = {name: getattr(estimator, name) for name in names}
    unused = [
        f"{name}={value!r}"
        for name, value in values.items()
        if not _is_default(type(estimator), name, value)
    ]
    if unused:
        warn(f"{' and '.join(unused)} {'have' if unused[1:] else 'has'} no effect {reason}")


def _is_default(cls: type, name: str, value: Any) -> bool:
    """That of the first class to take the argument: a subclass's own default is a setting too."""
    constructors = (vars(base).get("__init__") for base in reversed(cls.__mro__))
    for constructor in filter(inspect.isfunction, constructors):
        if parameter := inspect.signature(constructor).parameters.get(name):
            comparable = isinstance(value, str | Real | np.bool_ | None)  # an array is not
            return comparable and bool(value == parameter.default)
    raise TypeError(f"{cls.__name__} takes no argument {name!r}.")

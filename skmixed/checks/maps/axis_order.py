"""Latitude given before longitude."""

import re
from typing import Any

from skmixed.core.messages import warn

_AXIS_WORDS = {
    "latitude": "y?lat(s|dd|deg)?|.*latitud.*|north(ing)?|y",
    "longitude": "x?(lon|long|lng)(s|dd|deg)?|.*longitud.*|east(ing)?|x",
}


def check_axis_order(names: list[Any], metric: str) -> None:
    """Swapped degrees are often valid ones, so only the columns' names can give them away."""
    if metric != "lonlat" or len(names) != 2:
        return
    first, second = (_axis_named(str(name)) for name in names)
    if first != second and (first == "latitude" or second == "longitude"):
        warn(
            f"metric='lonlat' takes longitude, then latitude, but coord_cols names {names[0]!r} "
            f"before {names[1]!r}. If the latitude comes first, the distances are wrong: swap them."
        )


def _axis_named(name: str) -> str:
    words = {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    for axis, pattern in _AXIS_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return axis
    return ""

"""Text for a person: numbers in plain notation, aligned tables, and users' words kept inert."""

import html
from collections.abc import Sequence

import numpy as np


class Report(str):
    """Text that shows as it prints, at a prompt and in a notebook."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(self)}</pre>'


def inert(text: object) -> str:
    """With line breaks and a terminal's control characters spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def plain(value: float, error: float = np.nan) -> str:
    """To the third digit of its error, or with none to four digits. Never with an exponent."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    unit = error / 100 if 0 < error < np.inf else abs(value) / 1000
    unit = min(max(unit, 1e-12 * abs(value)), abs(value)) or 1.0
    return f"{value:z,.{max(-int(np.floor(np.log10(unit))), 0)}f}"


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]], n_labels: int = 1) -> list[str]:
    """The lines of a table whose first columns are labels. Empty columns are left out."""
    columns = [
        [inert(cell) for cell in column]
        for place, column in enumerate(zip(header, *rows, strict=True))
        if place < n_labels or any(column[1:])
    ]
    padded = [
        [(cell.ljust if place < n_labels else cell.rjust)(max(map(len, column))) for cell in column]
        for place, column in enumerate(columns)
    ]
    return ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]

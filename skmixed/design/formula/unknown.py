"""What to say of a name that is neither a column nor a function."""

import difflib
from collections.abc import Sequence

from skmixed.core.messages import listed
from skmixed.design.table import Table, keeping_advice

# difflib's time is the product of these two.
_MOST_CANDIDATES, _MOST_LETTERS = 1000, 100

_NO_MISSING = "a formula cannot make or test missing values. Do that in X, or use missing='drop'."
_NO_COVARIANCE = "there is no such structure. Write (x | g), or (x || g) for independent effects."
_SEVERAL = "this gives several numbers, which only knots, breaks and levels take."
# Words of R that users will paste.
_REFUSED = {
    "cbind": "cbind() stands only on the left, for a binomial's successes and failures.",
    "is.na": _NO_MISSING,
    **dict.fromkeys(("quantile", "seq", "range"), _SEVERAL),
    **dict.fromkeys(("Error", "diag", "cs", "toep", "rr"), _NO_COVARIANCE),
    **dict.fromkeys(("ou", "corAR1", "corCAR1"), "a process in time is written ar1(t | g)."),
    **dict.fromkeys(("ar1", "matern", "us"), "this must be a term of its own. Add it with +."),
}


def _suggestion(name: str, known: Sequence[str]) -> str:
    folded = {option.casefold(): option for option in known[:_MOST_CANDIDATES]}
    close = difflib.get_close_matches(name.casefold()[:_MOST_LETTERS], folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def absent_column(name: str, table: Table) -> str:
    if name in ("NA", "NaN", "NULL"):
        return _NO_MISSING
    guess = _suggestion(name, list(table.places()))
    unnamed = "" if table.names is not None else " A formula calls them x0, x1 and so on."
    return (
        f"it names the column {name!r}, which is not in X.{guess} "
        f"{table.contents()}{unnamed} {keeping_advice(name)}"
    )


def why_no_function(name: str, functions: Sequence[str]) -> str:
    if name in functions:
        return f"{name}() cannot stand inside another function. Make it a term of its own."
    return _REFUSED.get(name) or (
        f"there is no function {name!r}.{_suggestion(name.rpartition('.')[2], functions)} Compute "
        f"the column beforehand, or use one of {listed(functions, most=len(functions))}."
    )

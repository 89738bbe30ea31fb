"""Checks of arguments. Each error says what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from skmixed.core.messages import listed
from skmixed.core.typing import Seed

# 0.8 GB an array, and the work on it needs a few more of that size.
MOST_VALUES = 10**8


def _refuse(name: str, value: Any, allowed: str) -> ValueError:
    return ValueError(f"{name} must be {allowed}; got {value!r}.")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_real(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise _refuse(name, value, f"one of {listed(options, most=len(options))}")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise _refuse(name, value, "True or False")


def check_integer(name: str, value: Any, least: int) -> None:
    if not is_integer(value) or value < least:
        raise _refuse(name, value, f"an integer of at least {least}")


def check_number(name: str, value: Any) -> None:
    if not (_is_real(value) and np.isfinite(value)):
        raise _refuse(name, value, "a finite number")


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> None:
    if not (_is_real(value) and np.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        raise _refuse(name, value, "a finite number " + ("of 0 or more" if or_zero else "above 0"))


def check_fraction(name: str, value: Any) -> None:
    if not (_is_real(value) and 0 < value < 1):
        raise _refuse(name, value, "a number strictly between 0 and 1, such as 0.9 for 90%")


def check_n_jobs(value: Any) -> None:
    if value is not None and (not is_integer(value) or value == 0):
        raise _refuse("n_jobs", value, "None, a number of cores, or -1 for all cores")


def check_size(what: str, n_values: int, remedy: str) -> None:
    """Refuse an array of results before it is allocated."""
    if n_values > MOST_VALUES:
        raise ValueError(
            f"{what} would hold {n_values:,} values, and the limit is {MOST_VALUES:,}. {remedy}"
        )


def seed_sequence(random_state: Seed | Any) -> np.random.SeedSequence:
    """The root of all randomness in one call, from any seed that scikit-learn or NumPy takes."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is None or (is_integer(random_state) and random_state >= 0):
        return np.random.SeedSequence(random_state)
    raise _refuse("random_state", random_state, "None, an integer from 0, or a NumPy generator")


def generator(random_state: Seed) -> np.random.Generator:
    return np.random.default_rng(seed_sequence(random_state))

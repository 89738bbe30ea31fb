"""Names for the array types in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[Any]  # signed or not; kernels index faster with unsigned
ByRow: TypeAlias = float | Floats  # a parameter that all rows share, or that each has for itself
Flags: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[np.object_]
Column: TypeAlias = str | int
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

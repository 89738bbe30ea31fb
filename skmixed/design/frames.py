"""Columns of polars and Arrow as pandas columns, with every value, order and time zone kept.

Their own conversions, and narwhals', turn integers with nulls into floats, which merges long
IDs, and need pyarrow for a polars frame.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd


def is_instance(value: Any, library: str, *classes: str) -> bool:
    """Without importing a library that the caller does not use."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, c) for c in classes))


def computed(values: Any) -> Any:
    """A Dask frame or column as pandas'. NumPy would compute it too, but lose names and types."""
    lazy = is_instance(values, "dask.dataframe", "DataFrame", "Series")
    return values.compute() if lazy else values


def _objects(values: list[Any]) -> pd.Series:
    return pd.Series(np.fromiter(values, dtype=object, count=len(values)), dtype=object)


def _times_of_day(nanoseconds: pd.Series) -> pd.Series:
    """Python's time ends at microseconds, so a finer one is given as the time since midnight."""
    codes, distinct = pd.factorize(nanoseconds)
    times = [pd.Timedelta(n) if n % 1000 else pd.Timestamp(n).time() for n in distinct.tolist()]
    return _objects([*times, None]).take(codes).reset_index(drop=True)


def from_polars(column: Any) -> pd.Series:
    dtype, kind = column.dtype, column.dtype.base_type().__name__
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, dtype.categories.to_list(), ordered=True))
    if kind == "Time":
        return _times_of_day(from_polars(column.to_physical()))
    if kind in ("Decimal", "Int128", "UInt128") or dtype.is_nested():
        return _objects(column.to_list())
    if dtype.is_integer() and column.null_count():
        values, missing = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, missing))
    series = pd.Series(column.to_numpy(), dtype="category" if kind == "Categorical" else None)
    if kind == "Datetime" and dtype.time_zone:
        return series.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return series


def from_arrow(column: Any) -> pd.Series:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        if isinstance(column, pa.ChunkedArray):
            column = column.unify_dictionaries().combine_chunks()
        # A dictionary may repeat a value or hold a null, which pandas' categories may not.
        places, categories = pd.factorize(from_arrow(column.dictionary))
        codes = np.append(places, -1)[column.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
        return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=column.type.ordered))
    if column.type == pa.time64("ns"):
        return _times_of_day(from_arrow(column.cast(pa.int64())))
    if pa.types.is_integer(column.type) and column.null_count:
        values, missing = np.asarray(column.fill_null(0)), np.asarray(column.is_null())
        return pd.Series(pd.arrays.IntegerArray(values, missing))
    if isinstance(column.type, pa.BaseExtensionType) and "pandas" not in column.type.extension_name:
        return _objects(column.to_pylist())
    return column.to_pandas()


def from_pandas(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow as pa

        return from_arrow(pa.array(column.array))
    return column


def as_series(values: Any) -> pd.Series | None:
    """None if it is no column of pandas, polars or Arrow."""
    if isinstance(values, pd.Series):
        return from_pandas(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        flat = values.to_flat_index() if isinstance(values, pd.MultiIndex) else values
        return from_pandas(pd.Series(flat))
    if is_instance(values, "polars", "Series"):
        return from_polars(values)
    return from_arrow(values) if is_instance(values, "pyarrow", "Array", "ChunkedArray") else None

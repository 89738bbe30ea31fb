"""The sizes past which a model matrix is refused before it is built."""

# The coefficients' covariance is dense: its memory is quadratic in them, and its time cubic.
MOST_COEFFICIENTS = 5000
# Numbers in a matrix that a formula makes wider than X; this many take 2 GB.
MOST_CELLS = 250_000_000
MOST_EFFECTS = 32  # for each level of one factor
MOST_FACTORS = 32


def check_coefficients(count: int) -> None:
    if count > MOST_COEFFICIENTS:
        shown = f"{count:,}" if count < 10**12 else "over a trillion"
        raise ValueError(
            f"The model would have {shown} coefficients, and the limit is {MOST_COEFFICIENTS:,}. "
            "Select or combine features first, as with keep_columns(PCA(50), ...), and give a "
            "factor with many levels a random effect."
        )


def check_cells(n_rows: int, count: int) -> None:
    if n_rows * count > MOST_CELLS:
        raise ValueError(
            f"The formula expands to {count:,} columns of {n_rows:,} rows, and the limit is "
            f"{MOST_CELLS:,} numbers. Use fewer interactions, and give a factor with many levels "
            "a random effect."
        )


def check_random_part(effects_by_factor: dict[str, int]) -> None:
    if len(effects_by_factor) > MOST_FACTORS:
        raise ValueError(
            f"The model would have {len(effects_by_factor)} grouping factors, and the limit is "
            f"{MOST_FACTORS}. Use fewer."
        )
    for name, count in effects_by_factor.items():
        if count > MOST_EFFECTS:
            raise ValueError(
                f"Each group of {name!r} would have more random effects than the limit of "
                f"{MOST_EFFECTS}. Use fewer slopes; for those of a factor f, write (1 | {name}:f)."
            )

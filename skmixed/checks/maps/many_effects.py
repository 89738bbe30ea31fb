"""More effects beside the field than its dense equations can hold."""

from skmixed.design.records import Design

# Every block of a large map adds to the effects' equations, so it can afford fewer.
_MOST_IN_ONE_BLOCK, _MOST_IN_BLOCKS = 1500, 500
_MOST_LOADINGS = 4 * 10**7  # rows × effects, which take 320 MB


def count_effects(design: Design) -> int:
    of_terms = sum(term.n_levels * term.Z.shape[1] for term in design.rows.terms)
    return of_terms + sum(block.width for block in design.schema.basis.penalties)


def check_effects(design: Design, n_sites: int, in_blocks: bool) -> None:
    n_effects, n_rows = count_effects(design), len(design.y)
    most = min(_MOST_IN_BLOCKS if in_blocks else _MOST_IN_ONE_BLOCK, _MOST_LOADINGS // n_rows)
    if n_effects > most:
        raise ValueError(
            f"The groups and smooths have {n_effects:,} effects, and beside a field of {n_rows:,} "
            f"rows at {n_sites:,} sites the limit is {most:,}. Use a coarser grouping, or "
            "MixedGLM without the field. For an effect of each site, set nugget=True."
        )

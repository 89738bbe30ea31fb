"""Role columns, or a formula, as one list of terms. Nothing later knows which was used."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from skmixed.core.messages import warn
from skmixed.core.typing import Floats, Ints
from skmixed.design.features import learn_feature
from skmixed.design.formula.calls import Scope
from skmixed.design.formula.coding import code_terms
from skmixed.design.formula.expressions import Expression
from skmixed.design.formula.serial import is_whole_error, plan_process, with_unstructured
from skmixed.design.formula.smooths import learn_smooth, split_smooths
from skmixed.design.formula.syntax import Node
from skmixed.design.formula.terms import Expansion, Part, columns_named, expand, left_side
from skmixed.design.formula.variables import Variable, learn_offset, learn_variable
from skmixed.design.grouping import Grouping, read_grouping
from skmixed.design.limits import check_cells, check_coefficients, check_random_part
from skmixed.design.predictors import Features
from skmixed.design.roles import Positions
from skmixed.design.table import Table
from skmixed.design.target import computed_left_side
from skmixed.design.times import Clock, PlannedProcess


class Block(NamedTuple):
    """The fixed part, or some correlated effects."""

    features: Features
    intercept: bool

    @property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)


@dataclass(frozen=True)
class Plan:
    fixed: Block
    factors: list[tuple[Grouping, list[Block]]]
    offsets: list[Variable] = field(default_factory=list)
    process: PlannedProcess | None = None
    errorless: bool = False


def plan_of_roles(
    table: Table, positions: Positions, given: Grouping, intercept: bool, time: int | None = None
) -> Plan:
    """`given` stands for the groups that no column holds. `time` is a feature, or dated."""
    taken = {p for role, located in positions.items() if role != "slope_cols" for p in located}
    if time is not None and time not in positions["slope_cols"] and _clock(table, time).dated:
        taken.add(time)
    check_coefficients(len(table.columns) - len(taken))
    groupings = [read_grouping(table, (p,)) for p in positions["group_col"]] or [given]
    features = {
        position: learn_feature(table, position, _codes(groupings[0]))
        for position in range(len(table.columns))
        if position not in taken
    }
    slopes = Block([features[p] for p in positions["slope_cols"]], True)
    factors = [(g, [Block([], True) if index else slopes]) for index, g in enumerate(groupings)]
    return _within_limits(Plan(Block(list(features.values()), intercept), factors))


def plan_of_formula(
    formula: str,
    table: Table,
    positions: Positions,
    given: Grouping,
    intercept: bool,
    weights: Floats | None,
) -> Plan:
    # A column may stand on both sides if the left has another too, as in I(after - before).
    on_left = _names_in(left_side(formula)) & table.places().keys()
    scope = Scope(table, weights, on_left if len(on_left) == 1 else ())
    expansion = with_unstructured(_expansion(formula, table, positions, intercept))
    check_random_part({":".join(c.value for c in columns): 1 for columns, _ in expansion.factors})
    groupings = [
        read_grouping(table, tuple(map(scope.position, columns)))
        for columns, _ in expansion.factors
    ]
    codes, variables = _codes(groupings[0] if groupings else given), {}

    def block(part: Part, fixed: bool = False) -> Block:
        others, smooths = split_smooths(part, allowed=fixed)
        for node in (node for term in others for node in term):
            if node.label not in variables:
                variables[node.label] = learn_variable(scope, node, codes)
        products = [tuple(variables[node.label] for node in term) for term in others]
        terms = code_terms(products, part.intercept)
        if part.split and any(variable.levels is not None for variable in products[0]):
            warn(
                f"As in lme4, || does not part the levels of {terms[0].name!r}: each gets an "
                "effect, and those stay correlated. For independent effects, code it as numbers."
            )
        curves = [learn_smooth(scope, call, codes, weights) for call in smooths]
        return Block([*terms, *curves], part.intercept)

    fixed = block(expansion.fixed, fixed=True)
    blocks = [list(map(block, parts)) for _, parts in expansion.factors]
    factors = list(zip(groupings, blocks, strict=True)) or [(given, [Block([], True)])]
    plan = _within_limits(Plan(fixed, factors, [learn_offset(scope, o) for o in expansion.offsets]))
    if fixed.width > len(table.columns):
        check_cells(table.n_rows, fixed.width)
    _check_names(list(variables.values()) + plan.offsets)
    serial = expansion.serial
    return replace(plan, process=plan_process(scope, serial), errorless=is_whole_error(serial))


def with_time(plan: Plan, table: Table, time: int | None) -> Plan:
    """`time_col` asks for a Matérn process within the first factor."""
    if time is None:
        return plan
    if plan.process is not None or plan.errorless:
        raise ValueError("time_col already gives a process in time. Remove that of the formula.")
    return replace(plan, process=PlannedProcess("matern", _clock(table, time), plan.factors[0][0]))


def _clock(table: Table, position: int) -> Clock:
    return Clock.learn(table.name(position), Expression("column", constants=(position,)), table)


def used_positions(
    formula: str | None, table: Table, positions: Positions, intercept: bool
) -> set[int]:
    """Of the columns that a plan would read, and those from which a left side is computed."""
    if formula is None:
        return set(range(len(table.columns)))
    nodes = _expansion(formula, table, positions, intercept).variables
    names, places = _names_in(computed_left_side(formula), *nodes), table.places()
    return {places[name] for name in names & places.keys()}.union(*positions.values())


def _names_in(*nodes: Node | None) -> set[str]:
    return {name.value for node in nodes if node for name in columns_named(node)}


def _expansion(formula: str, table: Table, positions: Positions, intercept: bool) -> Expansion:
    taken = {position for located in positions.values() for position in located}
    return expand(formula, [n for n, p in table.places().items() if p not in taken], intercept)


def _codes(grouping: Grouping) -> Ints | None:
    return grouping.codes if len(grouping.labels) else None


def _check_names(variables: list[Variable]) -> None:
    """A variable's values are kept under its name."""
    seen: set[str] = set()
    for variable in variables:
        if variable.name in seen:
            raise ValueError(
                f"The formula has both a column and a call named {variable.name!r}. Rename the "
                "column."
            )
        seen.add(variable.name)


def _within_limits(plan: Plan) -> Plan:
    check_coefficients(plan.fixed.width)
    check_random_part(
        {g.name: sum(b.width + b.intercept for b in blocks) for g, blocks in plan.factors}
    )
    return plan

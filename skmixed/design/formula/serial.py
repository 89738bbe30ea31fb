"""`ar1(t | g)`, `matern(t | g)` and `us(visit | g)` in a formula."""

from dataclasses import replace

from skmixed.design.formula.arguments import arguments_of, flag
from skmixed.design.formula.calls import Scope
from skmixed.design.formula.terms import UNSTRUCTURED, Expansion, Part, SerialTerm
from skmixed.design.grouping import read_grouping
from skmixed.design.times import Clock, PlannedProcess
from skmixed.latent.components import PROCESSES


def is_whole_error(serial: SerialTerm | None) -> bool:
    if serial is None:
        return False
    call = serial.call
    if call.value == UNSTRUCTURED:
        return bool(arguments_of(call, ("x",)))
    nugget = flag(arguments_of(call, ("x",), "nugget"), "nugget", default=True)
    if not (nugget or PROCESSES[call.value].can_be_the_error):
        raise call.mistake(
            "its paths are too smooth to be the whole error. Keep the nugget, or use ar1."
        )
    return not nugget


def with_unstructured(expansion: Expansion) -> Expansion:
    """us(visit | g) is the factor (0 + factor(visit) | g), in a model with no other error."""
    serial = expansion.serial
    if serial is None or serial.call.value != UNSTRUCTURED:
        return expansion
    visit = serial.time
    if visit.kind not in ("name", "call"):
        raise visit.mistake(
            "us() takes the column of the visits. For random slopes, write (x | g)."
        )
    if visit.kind == "name":
        visit = replace(visit, kind="call", value="factor", children=(visit,), marks=("",))
    names = {column.value for column in serial.columns}
    if any(names == {column.value for column in columns} for columns, _ in expansion.factors):
        raise serial.call.mistake(
            "its free covariance already holds any random effect of the same groups. Remove theirs."
        )
    factor = serial.columns, [Part([(visit,)], False, serial.call)]
    return replace(expansion, factors=[factor, *expansion.factors])


def plan_process(scope: Scope, serial: SerialTerm | None) -> PlannedProcess | None:
    if serial is None or serial.call.value == UNSTRUCTURED:
        return None
    if serial.time.is_chain_of("+", "-") and any(
        part.kind == "number" for part in serial.time.children
    ):
        raise serial.time.mistake(
            "the time is a number here, not a factor. Write it alone, without + 0."
        )
    name = serial.time.value if serial.time.kind == "name" else serial.time.label
    clock = Clock.learn(name, scope.varying(serial.time), scope.table)
    grouping = read_grouping(scope.table, tuple(map(scope.position, serial.columns)))
    return PlannedProcess(serial.call.value, clock, grouping)

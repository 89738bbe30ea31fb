"""A formula's tree as lists of terms. formulaic does the algebra; the bar terms are ours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from skmixed.core.messages import listed
from skmixed.design.formula.arguments import flag_of, values_of
from skmixed.design.formula.syntax import Node, parse
from skmixed.design.limits import MOST_COEFFICIENTS
from skmixed.latent.components import PROCESSES

# Variables multiplied while one formula is expanded; this many take about half a second.
MOST_PRODUCTS = 300_000

UNSTRUCTURED = "us"
SERIAL = (*PROCESSES, UNSTRUCTURED)

Product = tuple[Node, ...]  # the variables of one term


@dataclass(frozen=True)
class Part:
    """The fixed part, or one block of correlated effects."""

    terms: list[Product]
    intercept: bool
    node: Node
    split: bool = False  # whether it came from ||


@dataclass(frozen=True)
class SerialTerm:
    """A call such as ar1(t | g) or us(visit | g)."""

    call: Node
    time: Node
    columns: Product  # that hold the groups


@dataclass(frozen=True)
class Expansion:
    fixed: Part
    offsets: list[Node]
    factors: list[tuple[Product, list[Part]]]  # the grouping columns, and their blocks
    serial: SerialTerm | None = None

    @property
    def variables(self) -> list[Node]:
        """Those of every term, the offsets and the grouping columns."""
        parts = [self.fixed, *(part for _, blocks in self.factors for part in blocks)]
        products = [term for part in parts for term in part.terms] + [c for c, _ in self.factors]
        products += [(self.serial.time, *self.serial.columns)] if self.serial else []
        return [*{node.label: node for term in products for node in term}.values(), *self.offsets]


@dataclass
class _Summands:
    terms: list[tuple[str, Node]] = field(default_factory=list)  # with their signs
    bars: list[Node] = field(default_factory=list)
    offsets: list[Node] = field(default_factory=list)
    serial: list[Node] = field(default_factory=list)
    intercept: bool | None = None  # None if it is not written


def _is_bar(node: Node) -> bool:
    return node.kind == "brackets" and node.bare.is_chain_of("|", "||")


def _stands_alone(node: Node) -> bool:
    return _is_bar(node) or node.is_call_of("offset", *SERIAL)


def _is_special(node: Node) -> bool:
    """Whether it is, or is a sum that holds, something other than a product of variables."""
    if _stands_alone(node) or node.kind in ("number", "prefix"):
        return True
    is_sum = node.kind == "brackets" or node.is_chain_of("+", "-")
    return is_sum and any(map(_is_special, node.children))


def _signed(node: Node, sign: str) -> Iterator[tuple[str, Node]]:
    flipped = {"+": sign, "-": "+" if sign == "-" else "-"}
    if node.is_chain_of("+", "-"):
        for mark, child in zip(("+", *node.marks), node.children, strict=True):
            whole = child.kind == "brackets" and not _is_special(child)
            yield from [(flipped[mark], child)] if whole else _signed(child, flipped[mark])
    elif node.kind == "prefix" and node.value in flipped:
        yield from _signed(node.children[0], flipped[node.value])
    elif node.kind == "brackets" and _is_special(node) and not _is_bar(node):
        yield from _signed(node.bare, sign)
    else:
        yield sign, node


def _summands(node: Node) -> _Summands:
    found = _Summands()
    for sign, part in _signed(node, "+"):
        if part.kind == "number" and float(part.value) in (0, 1):
            found.intercept = (float(part.value) == 1) == (sign == "+")
        elif not _stands_alone(part):
            found.terms.append((sign, part))
        elif sign == "-":
            raise part.mistake("this cannot be subtracted. Remove it, or add it with +.")
        elif part.is_call_of(*SERIAL):
            found.serial.append(part)
        else:
            (found.bars if _is_bar(part) else found.offsets).append(part.bare)
    return found


@cache
def _operators() -> dict[str, Any]:
    from formulaic.parser import DefaultOperatorResolver

    return {op.symbol: op for op in DefaultOperatorResolver().operators if op.arity == 2}


class _Algebra:
    """Applies formulaic's operators one at a time, so that a size is known before it is built."""

    def __init__(self, others: Sequence[str]) -> None:
        from formulaic.parser import types  # here, since models without a formula never need it

        self.types, self.others, self.work = types, others, 0
        self.variables: dict[str, Node] = {}  # by label, in the order written

    def products(self, signed: list[tuple[str, Node]]) -> list[Product]:
        terms = self.sum(signed)
        return [tuple(self.variables[factor.expr] for factor in term.factors) for term in terms]

    def sum(self, signed: list[tuple[str, Node]]) -> list[Any]:
        terms: dict[Any, None] = {}
        for sign, node in signed:
            for term in self.terms(node):
                if sign == "+":
                    terms.setdefault(term)
                else:
                    terms.pop(term, None)
            self.charge(node, len(terms), 0)
        return list(terms)

    def terms(self, node: Node) -> list[Any]:
        if node.kind == "name" and node.value == ".":
            self.charge(node, len(self.others), len(self.others))
            return [self.variable(replace(node, value=name)) for name in self.others]
        if node.kind in ("name", "call") and not _stands_alone(node):
            return [self.variable(node)]
        if node.kind == "brackets" and not _is_bar(node):
            return self.terms(node.bare)
        if node.is_chain_of("+", "-"):
            return self.sum(list(zip(("+", *node.marks), node.children, strict=True)))
        if node.is_chain_of("^"):
            return self.power(node)
        if node.kind != "chain" or not set(node.marks) <= {"*", "/", ":", "%in%"}:
            raise node.mistake(_why_no_term(node))
        terms = self.terms(node.children[0])
        for mark, child in zip(node.marks, node.children[1:], strict=True):
            terms = self.apply(node, mark, terms, self.terms(child))
        return terms

    def variable(self, node: Node) -> Any:
        self.variables.setdefault(node.label, node)
        return self.types.Term([self.types.Factor(node.label)])

    def power(self, node: Node) -> list[Any]:
        base, exponent = self.terms(node.children[0]), node.children[1].bare
        order = float(exponent.value) if exponent.kind == "number" else 0.0
        if order < 1 or not order.is_integer():
            raise exponent.mistake(
                "^ takes a whole number from 1, the order of the interactions. For arithmetic, "
                "write it inside I()."
            )
        if len(base) == 1 and order > 1:  # R drops the power in silence
            raise node.mistake(f"outside I(), ^ crosses terms. For a power, write I({node.label}).")
        terms = base
        for _ in range(min(int(order), len(base)) - 1):
            terms = self.apply(node, "*", terms, base)
        return terms

    def apply(self, node: Node, mark: str, left: list[Any], right: list[Any]) -> list[Any]:
        if not (left and right):
            raise node.mistake("one side of this has no terms left. Remove it.")
        if mark == "%in%":
            outer = set(right)
            return [term for term in self.apply(node, "/", right, left) if term not in outer]
        sizes = [sum(len(term.factors) for term in side) for side in (left, right)]
        self.charge(node, 0, sizes[0] * len(right) + sizes[1] * len(left))
        sides = self.types.OrderedSet(left), self.types.OrderedSet(right)
        terms = list(_operators()[mark].to_terms(*sides))
        self.charge(node, len(terms), 0)
        return terms

    def charge(self, node: Node, n_terms: int, n_products: int) -> None:
        self.work += n_products
        if n_terms > MOST_COEFFICIENTS or self.work > MOST_PRODUCTS:
            raise node.mistake(
                f"it expands past the limit of {MOST_COEFFICIENTS:,} terms, or of "
                f"{MOST_PRODUCTS:,} products on the way. Use fewer columns or interactions."
            )

    def part(self, summands: _Summands, node: Node) -> Part:
        """In R's order: terms by their degree, and a term's variables as first written."""
        products = sorted(self.products(summands.terms), key=len)
        rank = {label: place for place, label in enumerate(self.variables)}
        terms = [tuple(sorted(product, key=lambda v: rank[v.label])) for product in products]
        self.variables = {}
        return Part(terms, summands.intercept is not False, node)


def _why_no_term(node: Node) -> str:
    if _stands_alone(node):
        return "this must be a term of its own. Add it to the others with +."
    if node.is_chain_of("|", "||"):
        return "a random term needs brackets of its own, as in x + (1 | group)."
    if node.kind == "text":
        return "quotes make text. Put a column's name in back-ticks."
    if node.kind == "number":
        return (
            "the only numbers among terms are + 1 and + 0, for the intercept. Write arithmetic "
            "inside I(), and a column whose label is a number in back-ticks."
        )
    return f"this is no term. For its value, write I({node.label})."


def _blocks(algebra: _Algebra, bar: Node) -> list[Part]:
    effects = _summands(bar.children[0])
    if len(bar.children) > 2 or effects.bars or effects.offsets or effects.serial:
        raise bar.mistake("a random term has one bar and no offset, as in (1 + x | group).")
    part = algebra.part(effects, bar)
    if not (part.terms or part.intercept):
        raise bar.mistake("this random term has no effects. Write (1 | group), or remove it.")
    if bar.marks == ("|",):
        return [part]
    slopes = [Part([term], False, bar, split=True) for term in part.terms]
    return [Part([], True, bar)] * part.intercept + slopes


def _groupings(algebra: _Algebra, node: Node) -> Iterator[Product]:
    if node.bare.kind not in ("name", "call", "chain") or any(
        part.kind == "number" or part.value == "." for part in node.walk()
    ):
        raise node.mistake(_NO_GROUPING)
    products = algebra.products([("+", node)])
    algebra.variables = {}
    if not products:
        raise node.mistake(_NO_GROUPING)
    for product in products:
        columns = (column for variable in product for column in _grouping_columns(variable))
        yield tuple({column.value: column for column in columns}.values())


_NO_GROUPING = (
    "after the bar stand the columns that hold the groups, as in g, a:b or a/b. Compute any "
    "other grouping beforehand."
)
_SAME_GROUPS = ("factor", "as.factor", "C", "ordered", "as.ordered", "as.character", "droplevels")


def _grouping_columns(node: Node) -> list[Node]:
    if node.kind == "name":
        return [node]
    if node.is_call_of("interaction", "paste"):
        parts = values_of(node, "sep", "drop")[0]
    elif node.is_chain_of(":") or (node.is_call_of(*_SAME_GROUPS) and len(node.children) == 1):
        parts = list(node.children)
    else:
        raise node.mistake(_NO_GROUPING)
    return [column for part in parts for column in _grouping_columns(part)]


def _factors(algebra: _Algebra, bars: list[Node]) -> list[tuple[Product, list[Part]]]:
    """All the terms of one factor become its blocks, with the intercept's first."""
    factors: dict[frozenset[str], tuple[Product, list[Part]]] = {}
    for bar in bars:
        blocks = _blocks(algebra, bar)
        for columns in _groupings(algebra, bar.children[1]):
            algebra.charge(bar, len(factors), len(blocks))
            known = factors.setdefault(frozenset(c.value for c in columns), (columns, []))[1]
            if any(block.intercept for block in known) and blocks[0].intercept:
                raise bar.mistake(
                    "this factor has a random intercept already. Remove the term, or start it "
                    "with 0, as in (0 + x | group)."
                )
            known[:] = sorted(known + blocks, key=lambda block: not block.intercept)
    return list(factors.values())


def left_side(formula: str) -> Node | None:
    left = parse(formula)[0]
    return left and left.bare


def columns_named(node: Node) -> Iterator[Node]:
    """The names in it, but for words of R such as the `sum` of `C(a, sum)` and the T of `raw=T`."""
    if node.kind == "name":
        yield node
    for place, child in enumerate(node.children[:1] if node.is_call_of("C") else node.children):
        if not (node.kind == "call" and node.marks[place] and flag_of(child) is not None):
            yield from columns_named(child)


def _serial_bar(call: Node) -> Node:
    bar = call.children[0].bare if call.children and not call.marks[0] else call
    if bar.kind != "chain" or bar.marks != ("|",):
        raise call.mistake(f"write it as {call.value}(time | group).")
    return bar


def _serial(algebra: _Algebra, summands: _Summands) -> SerialTerm | None:
    if not summands.serial:
        return None
    call, *others = summands.serial
    if others:
        raise others[0].mistake(f"a model takes one of {listed(SERIAL)}. Keep one.")
    time, groups = _serial_bar(call).children
    # The last of a/b is a:b, within which nlme's correlations run.
    return SerialTerm(call, time.bare, list(_groupings(algebra, groups))[-1])


def has_bars(formula: object) -> bool:
    """It never raises, as scikit-learn's routing asks before the arguments are checked."""
    if not isinstance(formula, str) or "|" not in formula:
        return False
    try:
        summands = _summands(parse(formula)[1])
        return bool(summands.bars or summands.serial)
    except ValueError:
        return True


def expand(formula: str, free_columns: Sequence[str], fit_intercept: bool) -> Expansion:
    """A dot stands for those of `free_columns` that hold no response, groups or offset."""
    response, right = left_side(formula), parse(formula)[1]
    summands = _summands(right)
    if summands.intercept and not fit_intercept:
        raise right.mistake("it has + 1, but fit_intercept is False. Remove one of the two.")
    bars = [*summands.bars, *map(_serial_bar, summands.serial)]
    roles = [*summands.offsets, *(bar.children[-1] for bar in bars), response]
    taken = {n.value for role in roles if role for n in columns_named(role)}
    algebra = _Algebra([name for name in free_columns if name not in taken])
    fixed = algebra.part(summands if fit_intercept else replace(summands, intercept=False), right)
    offsets = list({offset.label: offset for offset in summands.offsets}.values())
    return Expansion(fixed, offsets, _factors(algebra, summands.bars), _serial(algebra, summands))

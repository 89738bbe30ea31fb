"""The text of a formula as a tree, by R's grammar.

Python's grammar, which formulaic applies inside calls, has no `log.radon` or `yield`, and reads
`^` as XOR. The tree is only ever interpreted, against a fixed list of functions.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

MOST_CHARACTERS = 100_000
DEEPEST = 50

_NAME = re.compile(r"(?:[A-Za-z_.]|[^\x00-\x7f\s])(?:[A-Za-z0-9_.]|[^\x00-\x7f\s])*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?"
    rf"|(?:[A-Za-z][A-Za-z0-9.]*::)?(?P<name>{_NAME.pattern})"  # splines::ns is ns
    r"""|`(?P<quoted>[^`]+)`|"(?P<text>[^"]*)"|'(?P<single>[^']*)'"""
    r"|(?P<symbol>\*\*|\|\||[<>=!]=|%in%|%/?%|[-+*/:^~|&!<>=(),])"
    r"|(?P<space>\s+)"
)
_INSTEAD = {"$": ": name a column without its table", "[": ": a formula takes whole columns"}
# From the loosest to the tightest.
_LEVELS = (
    ("|", "||"), ("&",), ("<", "<=", ">", ">=", "==", "!="), ("+", "-"), ("*", "/"),
    ("%in%", "%%", "%/%"), (":",), ("^",),
)  # fmt: skip
_LEVEL_OF = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_PREFIX_LEVEL = {"!": _LEVEL_OF["<"], "-": _LEVEL_OF["^"], "+": _LEVEL_OF["^"]}


@dataclass(frozen=True, eq=False)
class Node:
    """A name, number, text, call, prefix, brackets, or chain of operators of one precedence."""

    kind: str
    value: str  # the name, the literal, the function or the prefix
    source: str = field(repr=False)
    start: int
    end: int
    children: tuple["Node", ...] = ()
    marks: tuple[str, ...] = ()  # a chain's operators; a call's keywords, "" where there is none

    @cached_property
    def label(self) -> str:
        """One spelling, whatever the spacing."""
        parts = [child.label for child in self.children]
        if self.kind == "name":
            return self.value if _NAME.fullmatch(self.value) else f"`{self.value}`"
        if self.kind == "text":
            return f"'{self.value}'" if '"' in self.value else f'"{self.value}"'
        if self.kind == "chain":
            spaced = ["", *(mark if mark in "^/:" else f" {mark} " for mark in self.marks)]
            return "".join(mark + part for mark, part in zip(spaced, parts, strict=True))
        if self.kind == "call":
            named = (
                f"{k}={part}" if k else part for k, part in zip(self.marks, parts, strict=True)
            )
            return f"{self.value}({', '.join(named)})"
        return f"({parts[0]})" if self.kind == "brackets" else self.value + "".join(parts)

    @property
    def bare(self) -> "Node":
        """Without enclosing brackets."""
        return self.children[0].bare if self.kind == "brackets" else self

    def is_chain_of(self, *symbols: str) -> bool:
        return self.kind == "chain" and self.marks[0] in symbols

    def is_call_of(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def walk(self) -> list["Node"]:
        """This node and all below it, in the order written."""
        return [self, *(node for child in self.children for node in child.walk())]

    def mistake(self, message: str) -> ValueError:
        """An error that shows this part of the formula."""
        first, last = max(self.start - 50, 0), min(self.end, self.start + 60)
        shown = re.sub(r"\s", " ", self.source[first : last + 40])
        pointer = " " * (self.start - first) + "^" * max(last - self.start, 1)
        return ValueError(f"Mistake in the formula: {message}\n    {shown}\n    {pointer}")


def _tokens(source: str) -> list[Node]:
    tokens, start = [], 0
    while start < len(source):
        match = _TOKEN.match(source, start)
        if match is None:
            character = source[start]
            raise Node("symbol", character, source, start, start + 1).mistake(
                f"this {character} is never closed, or encloses nothing. Close it."
                if character in "`'\""
                else f"{character!r} has no meaning here{_INSTEAD.get(character, '')}. Put a "
                "column's name in back-ticks if it holds such characters."
            )
        group = str(match.lastgroup)
        if group != "space":
            kind = {"quoted": "name", "single": "text"}.get(group, group)
            value = "^" if (group, match[group]) == ("symbol", "**") else match[group]
            tokens.append(Node(kind, value, source, start, match.end()))
        start = match.end()
    return [*tokens, Node("end", "", source, start, start)]


class _Parser:
    """Precedence climbing. A chain is flat, so a long sum makes no deep tree."""

    def __init__(self, source: str) -> None:
        self.source, self.tokens, self.place = source, _tokens(source), 0

    def symbol(self, ahead: int = 0) -> str:
        token = self.tokens[min(self.place + ahead, len(self.tokens) - 1)]
        return token.value if token.kind == "symbol" else ""

    def take(self) -> Node:
        token = self.tokens[self.place]
        self.place += token.kind != "end"
        return token

    def expression(self, loosest: int, depth: int) -> Node:
        node = self.operand(depth)
        while (level := _LEVEL_OF.get(self.symbol(), -1)) >= loosest:
            children, marks = [node], []
            while _LEVEL_OF.get(self.symbol()) == level:
                marks.append(self.take().value)
                # Only powers associate to the right.
                children.append(self.expression(level + (marks[-1] != "^"), depth + 1))
            span = node.start, children[-1].end
            node = Node("chain", "", self.source, *span, tuple(children), tuple(marks))
        return node

    def operand(self, depth: int) -> Node:
        symbol, token = self.symbol(), self.take()
        if depth > DEEPEST:
            raise token.mistake(f"it nests deeper than the limit of {DEEPEST}. Simplify it.")
        if symbol in _PREFIX_LEVEL:
            inner = self.expression(_PREFIX_LEVEL[symbol], depth + 1)
            return Node("prefix", symbol, self.source, token.start, inner.end, (inner,))
        if symbol == "(":
            inner = self.expression(0, depth + 2)
            return Node("brackets", "", self.source, token.start, self.close(token), (inner,))
        if token.kind in ("symbol", "end"):
            raise token.mistake("a term is missing here. Add it, or remove the sign before it.")
        return self.call(token, depth) if token.kind == "name" and self.symbol() == "(" else token

    def call(self, function: Node, depth: int) -> Node:
        opening, arguments, keywords = self.take(), list[Node](), []
        while self.symbol() == "," if arguments else self.symbol() != ")":
            self.place += bool(arguments)
            named = self.tokens[self.place].kind == "name" and self.symbol(1) == "="
            keywords.append(self.tokens[self.place].value if named else "")
            self.place += 2 * named
            arguments.append(self.expression(0, depth + 2))
        span = function.start, self.close(opening)
        return Node("call", function.value, self.source, *span, tuple(arguments), tuple(keywords))

    def close(self, opening: Node) -> int:
        token = self.take()
        if token.kind == "end":
            raise opening.mistake("this bracket is never closed. Add a ')'.")
        if (token.kind, token.value) != ("symbol", ")"):
            raise _unexpected(token)
        return token.end


def _unexpected(token: Node) -> ValueError:
    if token.kind != "symbol" or token.value == "(":
        return token.mistake(
            "an operator is missing before this. Join terms with +, and put a column's name in "
            "back-ticks if it holds spaces or starts with a digit."
        )
    known = {
        ")": "this bracket was never opened. Remove it, or add a '('.",
        "~": "a formula has one ~, after the response and outside all brackets.",
        "=": "write ~ after the response, and == for a comparison.",
    }
    return token.mistake(known.get(token.value, f"{token.value!r} cannot stand here. Use +."))


@lru_cache(maxsize=64)
def parse(source: str) -> tuple[Node | None, Node]:
    """The left side, if there is one, and the right."""
    if len(source) > MOST_CHARACTERS:
        raise ValueError(
            f"The formula has {len(source):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Write '.' for all other columns."
        )
    parser = _Parser(source)
    left, right = None, None if parser.symbol() == "~" else parser.expression(0, 0)
    if right is None or parser.symbol() == "~":
        parser.take()
        left, right = right, parser.expression(0, 0)
    if (token := parser.take()).kind != "end":
        raise _unexpected(token)
    return left, right

"""The arguments of a call, as they are written."""

from skmixed.design.formula.syntax import Node

FLAGS = {"TRUE": True, "True": True, "T": True, "FALSE": False, "False": False, "F": False}


def arguments_of(call: Node, required: tuple[str, ...], *optional: str) -> dict[str, Node]:
    """Matched as in R: by keyword first, then the rest in order."""
    names, found = (*required, *optional), {}
    usage = f"{call.value}() takes {', '.join(names)}"
    for keyword, child in zip(call.marks, call.children, strict=True):
        if keyword and (keyword not in names or keyword in found):
            raise call.mistake(f"{usage}, each once, and was given {keyword}=.")
        if keyword:
            found[keyword] = child
    unnamed = [child for mark, child in zip(call.marks, call.children, strict=True) if not mark]
    free = [name for name in names if name not in found]
    found |= dict(zip(free, unnamed, strict=False))
    if len(unnamed) > len(free) or not set(required) <= found.keys():
        raise call.mistake(f"{usage}, of which it needs {', '.join(required)}.")
    return found


def values_of(call: Node, *options: str) -> tuple[list[Node], dict[str, Node]]:
    """Of a function that takes any number of values, and options by keyword."""
    pairs = list(zip(call.marks, call.children, strict=True))
    values = [child for keyword, child in pairs if not keyword]
    given = {keyword: child for keyword, child in pairs if keyword}
    if not values or not given.keys() <= set(options):
        by_keyword = f", and by keyword {', '.join(options)}" * bool(options)
        raise call.mistake(f"{call.value}() takes one or more values{by_keyword}.")
    return values, given


def flag_of(node: Node) -> bool | None:
    return FLAGS.get(node.value) if node.kind == "name" else None


def flag(given: dict[str, Node], name: str, default: bool = False) -> bool:
    value = flag_of(given[name]) if name in given else default
    if value is None:
        raise given[name].mistake(f"{name} must be TRUE or FALSE.")
    return value


def items_of(node: Node) -> tuple[Node, ...]:
    """Of `c(a, b)`, or of one value."""
    return node.children if node.is_call_of("c") else (node,)

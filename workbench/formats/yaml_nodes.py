"""YAML values that remember where they were written."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from workbench.formats.source import Problem, Source, Span

Keys = tuple[str | int, ...]


@dataclass(eq=False, slots=True)
class Node:
    """One value. Looking up what is not there gives an absent node, so `root["a"]["b"]` never raises."""

    value: Any  # plain data; the keys of a mapping are always text, as they were written
    span: Span
    style: str = ""  # a scalar's quote, | or >; [ or { for a collection in brackets; * for an alias
    raw: str = ""  # a scalar's text before it was given a type
    tag: str | None = None
    key: "Node | None" = None
    entries: dict[str, "Node"] = field(default_factory=dict)
    items: list["Node"] = field(default_factory=list)
    exists: bool = True

    def __getitem__(self, key: str | int) -> "Node":
        if isinstance(key, int) and 0 <= key < len(self.items):
            return self.items[key]
        return self.entries.get(str(key)) or Node(None, self.name_span, exists=False)

    def __bool__(self) -> bool:
        return self.exists

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    __iter__ = None  # `__getitem__` never raises, so Python's fallback iteration would never end

    @property
    def text(self) -> str:
        """The value if it is text, else nothing."""
        return self.value if isinstance(self.value, str) else ""

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, list)

    @property
    def is_plain(self) -> bool:
        """Whether it is a scalar written without quotes or a tag."""
        return bool(self.raw) and not self.style and self.tag is None

    @property
    def name_span(self) -> Span:
        """The key that this value has, or the value itself where it has none."""
        return self.key.span if self.key else self.span

    @property
    def narrow_span(self) -> Span:
        """What to underline: the value if it is written in one piece, else its key."""
        is_block = self.style in ("|", ">") or (not self.style and (self.is_mapping or self.is_list))
        return self.name_span if is_block or self.span.start == self.span.end else self.span

    def at(self, keys: Keys) -> "Node":
        node = self
        for key in keys:
            node = node[key]
        return node

    def nearest(self, keys: Keys) -> "Node":
        """The node at `keys`, or its deepest ancestor that exists."""
        node = self
        for key in keys:
            if not node[key]:
                break
            node = node[key]
        return node

    def walk(self, keys: Keys = ()) -> Iterator[tuple[Keys, "Node"]]:
        yield keys, self
        for name, child in self.entries.items():
            yield from child.walk((*keys, name))
        for index, child in enumerate(self.items):
            yield from child.walk((*keys, index))


@dataclass(frozen=True)
class Document:
    """A parsed file. If it could not be parsed, `root` is absent and `problems` says why."""

    source: Source
    root: Node
    problems: tuple[Problem, ...] = ()

    def span_in(self, node: Node, start: int, end: int) -> Span:
        """Where `node.text[start:end]` is written, or the whole value if escapes or folding hide it."""
        piece, written = node.text[start:end], self.source.slice(node.span)
        skipped = written.find("\n") + 1 if node.style in ("|", ">") else 0
        if not piece or written.count(piece, skipped) != node.text.count(piece):
            return node.narrow_span
        rest = written[skipped:].split(piece, node.text.count(piece, 0, start) + 1)[-1]
        stop = node.span.start + len(written) - len(rest)
        return Span(stop - len(piece), stop)


def dotted(keys: Keys) -> str:
    """Keys as an author would name them: `ports.web[0]`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")

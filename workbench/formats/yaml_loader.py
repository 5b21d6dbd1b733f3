"""Text to `Node`s. It never raises for a fault of the text, and refuses oversized input early."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from workbench.formats.source import (
    NO_BUFFERS,
    Buffers,
    Edit,
    FileTooLargeError,
    Problem,
    Source,
    Span,
    read_source,
)
from workbench.formats.yaml_errors import syntax_problem
from workbench.formats.yaml_nodes import Document, Node
from workbench.formats.yaml_scalars import plain_value, quoted

try:
    from _ruamel_yaml import CParser  # type: ignore[import-not-found, import-untyped, unused-ignore]
except ImportError:
    CParser = None

MAX_DEPTH = 64
MAX_NODES = 100_000
_CORE_TAG = "tag:yaml.org,2002:"
_CORE_TAGS = frozenset(_CORE_TAG + name for name in ("str", "int", "float", "bool", "null", "map", "seq"))


class _RefusedError(Exception):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem


def load_yaml(path: Path, buffers: Buffers = NO_BUFFERS, tags: tuple[str, ...] = ()) -> Document:
    """Read and parse a file. One that cannot be read gives a problem too."""
    try:
        return parse_yaml(read_source(path, buffers), tags=tags)
    except FileTooLargeError as error:
        problem = Problem("too-large", Span(0, 0), f"{error.strerror}.", "Keep bulky data in its own file.")
    except OSError as error:
        message = f"{path.name} cannot be read: {error.strerror}."
        problem = Problem("missing-file", Span(0, 0), message, "Check that it is a file that you may read.")
    return _unparsed(Source.of("", path), problem)


def parse_yaml(source: Source, within: Span | None = None, tags: tuple[str, ...] = ()) -> Document:
    """Parse the text, or only the part `within` it. `tags` are those that the format adds, like `!reset`."""
    within = within or Span(0, len(source.text))
    text = source.slice(within)
    try:
        try:
            return _Builder(source, within.start, tags).build(_fast_events(text))
        except (YAMLError, UnicodeError):
            # The C parser refuses some valid YAML, such as [http://x:80].
            return _Builder(source, within.start, tags).build(YAML(typ="safe", pure=True).parse(text))
    except _RefusedError as refusal:
        return _unparsed(source, refusal.problem)
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        return _unparsed(source, syntax_problem(source, within, error))


def _fast_events(text: str) -> Iterator[Any]:
    # The C parser does not count a leading byte-order mark, which would shift every span.
    if CParser is None or text.startswith("\ufeff"):
        raise YAMLError
    return iter(CParser(text).get_event, None)


def _unparsed(source: Source, problem: Problem) -> Document:
    return Document(source, Node(None, Span(0, 0), exists=False), (problem,))


class _Builder:
    def __init__(self, source: Source, shift: int, tags: tuple[str, ...]) -> None:
        self.source, self.shift, self.tags = source, shift, tags
        self.problems: list[Problem] = []
        self.bad_keys: list[Problem] = []  # they wait, because a syntax error further on says more
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # each with its size and its height
        self.count = 0
        self.deepest = 0
        self.read_to = 0  # the end of the latest value

    def build(self, stream: Iterator[Any]) -> Document:
        self.stream = stream
        root = Node(None, Span(self.shift, self.shift))
        for event in stream:
            if isinstance(event, events.DocumentStartEvent):
                node = self._node(next(stream), 1)
                if root.value is None:
                    root = node
                elif node.value is not None:
                    message = "A second YAML document starts here."
                    self._refuse("yaml-syntax", self._span(event), message, "Remove the `---` line.")
        if self.bad_keys:
            return _unparsed(self.source, self.bad_keys[0])
        return Document(self.source, root, tuple(self.problems))

    def _span(self, event: Any) -> Span:
        return Span(event.start_mark.index + self.shift, event.end_mark.index + self.shift)

    def _refuse(self, rule: str, span: Span, message: str, remedy: str) -> None:
        raise _RefusedError(Problem(rule, span, message, remedy))

    def _grow(self, span: Span, size: int, depth: int) -> None:
        self.count += size
        self.deepest = max(self.deepest, depth)
        if self.count > MAX_NODES:
            message = f"The file holds more than {MAX_NODES:,} values once its aliases are expanded."
            self._refuse("too-large", span, message, "Keep bulky data in its own file.")
        if depth > MAX_DEPTH:
            self._refuse("too-large", span, f"Nesting is deeper than {MAX_DEPTH} levels.", "Flatten it.")

    def _node(self, event: Any, depth: int) -> Node:
        span = self._span(event)
        if isinstance(event, events.AliasEvent):
            self.read_to = span.end
            return self._alias(event.anchor, span, depth)
        count, deepest, self.deepest = self.count, self.deepest, 0
        if isinstance(event, events.ScalarEvent):
            self._grow(span, 1, depth - 1)
            node = self._scalar(event, span)
            self.read_to = node.span.end
        else:
            self._grow(span, 1, depth)
            node = self._collection(event, span, depth)
        if event.anchor:
            self.anchors[event.anchor] = (replace(node), self.count - count, self.deepest - depth)
        self.deepest = max(deepest, self.deepest)
        return node

    def _alias(self, name: str, span: Span, depth: int) -> Node:
        if name not in self.anchors:
            message = f"`*{name}` is an alias, but no finished value above has the anchor `&{name}`."
            self._refuse("yaml-syntax", span, message, "If you meant text that starts with *, quote it.")
        node, size, height = self.anchors[name]
        self._grow(span, size, depth + height)
        return replace(node, span=span, style="*") if node.is_list or node.is_mapping else replace(node)

    def _tag(self, event: Any, span: Span) -> str | None:
        tag = None if event.tag is None else str(event.tag)
        if tag is not None and tag not in _CORE_TAGS and tag not in self.tags:
            message = f"`{tag.replace(_CORE_TAG, '!!')}` is a YAML tag that this format does not have."
            remedy = "If you meant text that starts with !, quote it."
            self.problems.append(Problem("yaml-syntax", span, message, remedy))
        return tag

    def _scalar(self, event: Any, span: Span) -> Node:
        raw, style, tag = event.value, event.style or "", self._tag(event, span)
        if style == ">":
            raw = raw.replace("\a", "")  # the pure parser marks each fold
        elif style == '"' and not raw.isascii():  # JSON escapes an emoji as two halves
            raw = raw.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if event.anchor or tag:
            span = self._without_properties(span)
        if style in ("|", ">"):
            span = Span(span.start, span.start + len(self.source.slice(span).rstrip()))
        is_text = tag == _CORE_TAG + "str" or (style and tag not in _CORE_TAGS)
        return Node(raw if is_text else plain_value(raw), span, style, raw, tag)

    def _without_properties(self, span: Span) -> Span:
        written = self.source.slice(span)
        while written[:1] in ("&", "!") and len(parts := written.split(None, 1)) == 2:
            written = parts[1]
        return Span(span.end - len(written), span.end)

    def _collection(self, event: Any, span: Span, depth: int) -> Node:
        is_mapping = isinstance(event, events.MappingStartEvent)
        style = ("{" if is_mapping else "[") if event.flow_style else ""
        node = Node(None, span, style, tag=self._tag(event, span))
        children = []
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            children.append(self._node(event, depth + 1))
        if style:
            self.read_to = self._span(event).end
        node.span = Span(span.start, max(self.read_to, span.start))
        if is_mapping:
            self._fill(node, children)
        else:
            node.items, node.value = children, [child.value for child in children]
        return node

    def _fill(self, mapping: Node, children: list[Node]) -> None:
        merged: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if key.is_mapping or key.is_list:
                self.bad_keys.append(self._unquoted_braces(mapping, key))
                continue
            if key.raw == "<<" and key.is_plain:
                if merged:
                    message = "This mapping already has a `<<`."
                    self.problems.append(Problem("duplicate-key", key.span, message, "Write `<<: [*a, *b]`."))
                merged = self._merged(value) | merged
                continue
            if (earlier := mapping.entries.get(key.raw)) is not None:
                line = self.source.position(earlier.name_span.start)[0]
                message = f"`{key.raw}` is already set on line {line}."
                self.problems.append(Problem("duplicate-key", key.span, message, "Keep one of the two."))
            if value.span.start == value.span.end:
                value.span = Span(key.span.end, key.span.end)
            value.key = key
            mapping.entries[key.raw] = value
        if merged:
            mapping.entries = merged | mapping.entries
        mapping.value = {name: child.value for name, child in mapping.entries.items()}

    def _merged(self, value: Node) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        for part in value.items if value.is_list else [value]:
            if not part.is_mapping:
                message = "`<<` merges mappings, and this is not one."
                self._refuse("yaml-syntax", value.span, message, "Write `<<: *name` with a mapping's anchor.")
            merged = part.entries | merged
        return merged

    def _unquoted_braces(self, mapping: Node, key: Node) -> Problem:
        written = self.source.slice(mapping.span)
        if not written.startswith("{{"):
            return Problem("yaml-syntax", key.span, "A key must be a single word or phrase.", "Quote it.")
        fix = self.source.fix("Quote the value", Edit(*mapping.span, quoted(written)))
        message = "YAML reads a value that starts with `{{` as a mapping."
        return Problem("yaml-syntax", mapping.span, message, "Put the value in quotes.", fix)

"""`# workbench: ignore[rule]` comments.

One at the end of a line covers that line and what is indented under it, so that it can reach into a block
of text, where YAML has no comments. One on a line of its own covers the next line in the same way.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from workbench.formats.source import Source, Span
from workbench.lint.diagnostic import Diagnostic
from workbench.lint.rule import MAX_FINDINGS

_COMMENT = re.compile(r"(?<!\S)#[ \t]*workbench:[ \t]*ignore\[([^\]\n]*)\]")


@dataclass(frozen=True)
class Suppression:
    rules: dict[str, Span]
    lines: range

    def covers(self, diagnostic: Diagnostic) -> bool:
        return diagnostic.rule in self.rules and diagnostic.line in self.lines


def suppressions(source: Source) -> Iterator[Suppression]:
    if "workbench:" not in source.text:
        return
    lines = source.text.split("\n")
    for comment in islice(_COMMENT.finditer(source.text), MAX_FINDINGS):
        names = re.compile(r"[^\s,]+").finditer(source.text, *comment.span(1))
        first = source.position(comment.start())[0]
        yield Suppression(
            {name.group(): Span(*name.span()) for name in names},
            range(first, _last_covered(lines, first) + 1),
        )


def _last_covered(lines: list[str], first: int) -> int:
    depth: int | None = None
    for index in range(first - 1, len(lines)):
        content = lines[index].lstrip()
        indent = len(lines[index]) - len(content)
        if not content or content.startswith("#"):
            continue
        if depth is None:
            depth = indent
            is_key = not content.startswith("- ")
        elif indent < depth or (indent == depth and not (is_key and content.startswith("- "))):
            return index
    return len(lines)

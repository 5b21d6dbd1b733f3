"""What a check on a row yields. It names a place by its keys, since positions are slow to work out."""

from typing import NamedTuple

from workbench.formats.source import Problem, Source
from workbench.formats.validation import missing_span
from workbench.formats.yaml_nodes import Keys, Node


class Fault(NamedTuple):
    rule: str
    keys: Keys
    message: str
    help: str
    is_error: bool = True

    def placed(self, source: Source, root: Node) -> Problem:
        node = root.at(self.keys)
        span = node.narrow_span if node else missing_span(source, root.nearest(self.keys))
        return Problem(self.rule, span, self.message, self.help, is_error=self.is_error)

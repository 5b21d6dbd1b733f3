"""What the tree shows beside a name, and under a pack."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from workbench.base.verdicts import Verdict


class PackRow(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def path(self) -> Path: ...
    @property
    def line(self) -> int: ...


@dataclass(frozen=True)
class Standing:
    errors: int = 0
    warnings: int = 0
    rows: int = 0
    verdict: Verdict | None = None
    is_edited: bool = False
    is_busy: bool = False
    is_up: bool = False

"""Applying fixes, to text in memory. Writing the result is up to the caller."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from workbench.base.decoding import DecodedText
from workbench.formats.discovery import Entry
from workbench.formats.paths import is_inside
from workbench.formats.source import NO_BUFFERS, Buffers, Edit, Fix, apply_edits, read_source
from workbench.lint.diagnostic import Diagnostic
from workbench.lint.linter import lint_entry

_MAX_ROUNDS = 10
_MAX_BYTES = 1 << 30  # a pack's rows may be far larger than a YAML file


@dataclass(frozen=True)
class Fixed:
    files: dict[Path, DecodedText]  # those that changed; `.encode()` gives the bytes to save
    applied: list[Diagnostic]
    remaining: list[Diagnostic]


def apply_fix(saved: DecodedText, *fixes: Fix) -> DecodedText:
    """`saved` holds the text that was linted. The fixes must not overlap."""
    fixed = saved.with_text(apply_edits(saved.text, (edit for fix in fixes for edit in fix.edits)))
    if any(fix.to_utf8 for fix in fixes):
        fixed = replace(fixed, encoding="utf-8", bom=b"")
    return replace(fixed, line_ends=()) if any(fix.to_lf for fix in fixes) else fixed


def fix_entry(entry: Entry, buffers: Buffers = NO_BUFFERS) -> Fixed:
    """Fixes in rounds, because one fix, such as a corrected key, may bring another problem to light."""
    files: dict[Path, DecodedText] = {}
    applied: list[Diagnostic] = []
    found = lint_entry(entry, buffers)
    for _ in range(_MAX_ROUNDS):
        chosen = _compatible(d for d in found if d.fix and is_inside(entry.path, d.fix.path))
        fixes = list(dict.fromkeys(d.fix for d in chosen if d.fix))
        trial = dict(files)
        for path in {fix.path for fix in fixes}:
            saved = read_source(path, {**buffers, **files}, _MAX_BYTES).saved
            trial[path] = apply_fix(saved, *(fix for fix in fixes if fix.path == path))
        if trial == files:
            break
        after = lint_entry(entry, {**buffers, **trial})
        if _unparsed(after) - _unparsed(found):
            break
        files, found = trial, after
        applied += chosen
    return Fixed(files, applied, found)


def _unparsed(diagnostics: list[Diagnostic]) -> set[Path]:
    return {found.path for found in diagnostics if found.rule in ("yaml-syntax", "json-syntax")}


def _compatible(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Those whose fixes can be applied together. The rest get their turn in the next round."""
    chosen: list[Diagnostic] = []
    fixes: set[Fix] = set()
    taken: dict[Path, list[Edit]] = {}
    results: set[tuple[Path, str]] = set()
    for found in diagnostics:
        assert found.fix is not None
        fix, edits = found.fix, taken.setdefault(found.fix.path, [])
        overlaps = any(
            one.start <= other.end and other.start <= one.end for one in fix.edits for other in edits
        )
        # Two misspellings of one key, both corrected, would make a duplicate.
        repeats = fix.title.startswith("Rename") and (fix.path, fix.title) in results
        if fix in fixes or not (overlaps or repeats):
            chosen.append(found)
            fixes.add(fix)
            edits += fix.edits
            results.add((fix.path, fix.title))
    return chosen

"""Going from problem to problem, explaining rules, and edits that the app makes for the author."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from screens.dialogs.rule import rule_page
from screens.dispatch import key_of, tell
from screens.flows.flow import Flow
from workbench.base.decoding import DecodedText
from workbench.base.errors import UserError
from workbench.base.text import plural
from workbench.formats.discovery import find_manifest
from workbench.formats.paths import is_inside
from workbench.formats.source import Fix, Source
from workbench.lint.diagnostic import Diagnostic


class Fixing(Flow):
    def do_next_problem(self) -> None:
        self._visit(1)

    def do_previous_problem(self) -> None:
        self._visit(-1)

    def do_explain(self) -> None:
        if problem := self._nearest(self._problems()):
            self.screen.app.push_screen(rule_page(problem.rule))

    async def do_fix(self) -> None:
        await self.screen.linting.catch_up()
        if (problem := self._nearest(self._fixable())) and problem.fix:
            self._apply(problem.fix)

    async def do_fix_all(self) -> None:
        from workbench.lint.fixes import fix_entry

        bench, buffers = self.bench, self.workspace.files.unsaved()
        fixed = await asyncio.to_thread(fix_entry, bench.entry, buffers)
        if bench is not self.bench or buffers != self.workspace.files.unsaved():
            raise UserError("The text changed meanwhile, so nothing was fixed. Try again.")
        for path, content in reversed(fixed.files.items()):
            self._change(path, content)
        tell(
            self.screen,
            f"Fixed {plural(len(fixed.applied), 'problem')} in {plural(len(fixed.files), 'file')}.",
        )

    def do_hash_flag(self) -> None:
        from workbench.lint.editing.actions import hash_flag

        self._apply(hash_flag(self._manifest()))

    def do_allow_host(self) -> None:
        from workbench.gateway.allow import allow_in_manifest

        denied, manifest = self.screen.run.egress.denied, self._manifest()
        assert denied is not None
        if denied.target is None:
            raise UserError(f"A manifest cannot allow {denied.place}: {denied.reason}.")
        self._change(manifest.path, manifest.saved.with_text(allow_in_manifest(manifest.text, denied.target)))
        tell(
            self.screen,
            f"Added {denied.target} to egress.allow. {key_of(self.screen, 'prove')} saves and proves.",
        )

    def can_next_problem(self) -> bool:
        return bool(self._problems())

    def can_fix(self) -> bool:
        return bool(self._fixable())

    def can_hash_flag(self) -> bool:
        preview = self.screen.preview.preview
        return preview is not None and preview.has_plain_flag

    def can_allow_host(self) -> bool:
        return self.is_task() and self.screen.run.egress.denied is not None

    can_previous_problem = can_explain = can_next_problem
    can_fix_all = can_fix

    def obstacle(self, name: str) -> str:
        if name in ("fix", "fix_all") and self._problems():
            return "No problem here has a safe fix."
        return {"allow_host": "No host was denied.", "hash_flag": "The task has no plain flag."}.get(
            name, "The task has no problems."
        )

    def _problems(self) -> Sequence[Diagnostic]:
        return self.workspace.problems.get(self.bench.entry, ())

    def _fixable(self) -> list[Diagnostic]:
        return [problem for problem in self._problems() if problem.fix]

    def _nearest(self, problems: Sequence[Diagnostic]) -> Diagnostic | None:
        """The one chosen in the list if that has the focus, or else the closest to the cursor."""
        editor = self.screen.editor
        if editor.problem_list.has_focus and editor.problem_list.current in problems:
            return editor.problem_list.current
        row, column = editor.area.cursor_location
        return min(
            problems,
            key=lambda one: (
                one.path != self.bench.file,
                abs(one.line - 1 - row),
                abs(one.column - 1 - column),
            ),
            default=None,
        )

    def _visit(self, step: int) -> None:
        problems, (row, column) = self._problems(), self.screen.editor.area.cursor_location
        files = {path: index for index, path in enumerate(dict.fromkeys(one.path for one in problems))}
        here = (files.get(self.bench.file or Path(), -1), row + 1, column + 1)
        places = [(files[one.path], one.line, one.column) for one in problems]
        ahead = [index for index, place in enumerate(places) if (place > here if step > 0 else place < here)]
        index = (ahead or range(len(problems)))[0 if step > 0 else -1]
        self.screen.browsing.jump_to(problems[index].path, problems[index].line, problems[index].column)
        self.screen.editor.problem_list.highlighted = index

    def _manifest(self) -> Source:
        path = find_manifest(self.bench.folder)
        if path is None:
            raise UserError(f"{self.bench.folder} has no task.yaml.")
        return Source(path, self.workspace.files.open(path).content)

    def _apply(self, fix: Fix) -> None:
        from workbench.lint.fixes import apply_fix

        if not is_inside(self.bench.folder, fix.path):
            raise UserError(f"{fix.path} lies outside the task, so it was left alone.")
        self._change(fix.path, apply_fix(self.workspace.files.open(fix.path).content, fix))
        tell(self.screen, f"Done: {fix.title[0].lower()}{fix.title[1:]}. ^Z in the editor undoes it.")

    def _change(self, path: Path, content: DecodedText) -> None:
        self.screen.browsing.open(path)
        self.screen.editor.area.adopt(content)
        self.screen.saving.edited()

"""Saving, and never losing an edit: conflicts with the disk, drafts after a crash, and quitting."""

import asyncio
import difflib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from textual.content import Content
from textual.timer import Timer

from screens.dialogs.choice import Choice
from screens.dispatch import tell
from screens.flows.flow import Flow
from screens.state.buffers import Buffer
from screens.widgets.labels import plain
from workbench.base.text import plural, shorten

if TYPE_CHECKING:
    from screens.main import MainScreen

_DRAFT_SECONDS = 0.5
_DIFF_LINES = 8


class Saving(Flow):
    def __init__(self, screen: "MainScreen") -> None:
        super().__init__(screen)
        self._draft_timer: Timer | None = None
        self._one_question = asyncio.Lock()

    def edited(self) -> None:
        """Call after any change to a buffer."""
        self._draft_timer = self._draft_timer or self.screen.set_timer(_DRAFT_SECONDS, self.keep_drafts)
        area = self.screen.editor.area
        area.show(area.buffer)
        self.screen.linting.check_soon()
        self.screen.redraw_files()

    def keep_drafts(self) -> None:
        self._draft_timer = None
        with suppress(OSError):  # saving is what reports a full disk
            self.workspace.drafts.keep(self.workspace.files.edited())

    async def save(self, folder: Path | None = None) -> bool:
        """False if the user backed out of a conflict."""
        try:
            for buffer in self.workspace.files.edited(folder):
                if not await self._reconcile(buffer):
                    return False
                if buffer.is_edited:
                    buffer.save()
            return True
        finally:
            self.keep_drafts()
            self.edited()
            for entry in self.workspace.benches:
                self.screen.tasks.redraw(entry)

    async def do_save(self) -> None:
        await self.save()

    def can_save(self) -> bool:
        return bool(self.workspace.files.edited())

    def do_revert(self) -> None:
        if buffer := self.screen.editor.area.buffer:
            buffer.revert()
            self.edited()

    def can_revert(self) -> bool:
        buffer = self.screen.editor.area.buffer
        return buffer is not None and buffer.is_edited

    def follow_disk(self) -> None:
        for buffer in self.workspace.files.values():
            with suppress(OSError):
                if not buffer.follow_disk() and not self._one_question.locked():
                    self.start(self._reconcile, buffer)
        self.edited()

    async def may_leave(self) -> bool:
        edited = self.workspace.files.edited()
        if not edited:
            return True
        answers = {"save": "Save and quit", "discard": "Quit without saving", "stay": "Keep working"}
        names = self._names([buffer.path for buffer in edited])
        answer = await self.ask(Choice("Unsaved edits", f"These files are not saved:\n{names}", answers))
        if answer == "discard":
            self.workspace.files.clear()
        return answer == "discard" or (answer == "save" and await self.save())

    async def offer_drafts(self) -> None:
        drafts = self.workspace.drafts.abandoned(self.workspace.root)
        files = self.workspace.files
        for draft in [draft for draft in drafts if files.open(draft.path).saved.text == draft.text]:
            draft.file.unlink(missing_ok=True)
            drafts.remove(draft)
        if not drafts:
            return
        text = f"The workbench ended with edits unsaved:\n{self._names([draft.path for draft in drafts])}"
        if stale := [draft.path for draft in drafts if not draft.is_based_on(files[draft.path])]:
            text += f"\n\nThese have changed on disk since, and saving would undo that:\n{self._names(stale)}"
        answers = {"restore": "Restore the edits", "later": "Ask next time", "discard": "Discard them"}
        answer = await self.ask(Choice("Recovered edits", text, answers))
        if answer == "restore":
            for draft in drafts:
                files[draft.path].text = draft.text
            self.workspace.drafts.keep(files.edited())
            self._show(drafts[0].path)
            tell(self.screen, f"Restored {plural(len(drafts), 'file')}, not yet saved.")
        for draft in drafts if answer in ("restore", "discard") else ():
            draft.file.unlink(missing_ok=True)

    def _show(self, path: Path) -> None:
        if owner := max(self.workspace.owners({path}), default=None):
            self.screen.browsing.choose(owner)
            self.screen.tasks.reveal(owner)
        self.screen.browsing.open(path)
        self.edited()

    async def _reconcile(self, buffer: Buffer) -> bool:
        async with self._one_question:
            if buffer.follow_disk():
                return True
            theirs = Buffer(buffer.path)
            what = "changed on disk" if theirs.exists else "was deleted"
            text = plain(f"{self._names([buffer.path]).strip()} {what} while you have unsaved edits.")
            answers = {
                "mine": "Keep my edits (saving replaces the file on disk)",
                "theirs": "Take the file from disk (undo brings my edits back)",
            }
            answer = await self.ask(Choice("The file has changed", text + _changes(buffer, theirs), answers))
            if answer:
                (buffer.keep_edits if answer == "mine" else buffer.revert)()
                self.edited()
            return answer is not None

    def _names(self, paths: list[Path]) -> str:
        root = self.workspace.root
        names = [f"  {path.relative_to(root) if path.is_relative_to(root) else path}" for path in paths]
        return "\n".join(names[:6] + [f"  and {len(names) - 6} more"] * (len(names) > 6))


def _changes(mine: Buffer, theirs: Buffer) -> Content:
    """The first lines that changed on disk."""
    diff = list(difflib.unified_diff(mine.saved.text.split("\n"), theirs.text.split("\n"), n=0))[2:]
    lines = [line for line in diff if line[0] in "+-"] if theirs.exists else []
    styles = {"+": "$text-success", "-": "$text-error"}
    shown = [plain(f"\n{shorten(line, 64)}", styles[line[0]]) for line in lines[:_DIFF_LINES]]
    return Content.assemble("\n" * bool(lines), *shown, "\n…" * (len(lines) > _DIFF_LINES))

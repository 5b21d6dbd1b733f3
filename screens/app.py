"""The app: wires the settings, the engine and the screens together.

The screens are imported where they are opened, so that the first paint does not wait for them.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding
from textual.widget import AwaitMount

from screens.actions import ACTIONS, Keymap
from screens.dispatch import attempt, bug_report
from screens.opening import Opening
from screens.state.engine import Engine
from screens.state.preferences import read_preferences
from screens.themes import DARK, LIGHT, muted_colour
from workbench.base.errors import UserError
from workbench.base.text import printable
from workbench.formats.discovery import Entry, discover, enclosing_entry
from workbench.formats.wording import did_you_mean

if TYPE_CHECKING:
    from screens.main import MainScreen


class WorkbenchApp(App[None], inherit_bindings=False):
    TITLE = "Task Workbench"
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False  # each screen opens its own
    BINDINGS = [Binding(ACTIONS["quit"].keys, "quit", id="quit")]

    def __init__(self, path: Path) -> None:
        """Raises `UserError` on bad settings, before the terminal is touched."""
        super().__init__()
        settings = read_preferences(path)
        self.path = path
        self.engine = Engine()
        self.main: MainScreen | None = None
        self.animation_level = "none"
        self._entries = discover(path)  # now, while Ctrl+C can still end a search of a vast folder
        if not self._entries and (around := enclosing_entry(path)) and around.kind == "task":
            self.path, self._entries = around.path, [around]
        self._leaving = False
        try:
            self.keymap = Keymap(settings.keys)
            self._choose_theme(settings.theme or DARK.name)
        except UserError as error:
            raise UserError(f"{' or '.join(map(str, settings.files))}: {error}") from None

    def get_css_variables(self) -> dict[str, str]:
        variables = super().get_css_variables()
        self.theme_variables = variables | {"text-muted": muted_colour(variables)}
        return self.theme_variables

    def compose(self) -> ComposeResult:
        if self._entries:
            yield Opening(self.path, self._entries)

    def on_mount(self) -> None:
        self.set_keymap(self.keymap.overrides)
        self.screen.call_after_refresh(self.call_later, self._start)

    async def on_unmount(self) -> None:
        await self.engine.close()

    async def on_main_screen_emptied(self) -> None:
        if self.main and self.screen is self.main:
            root, self.main = self.main.workspace.root, None
            await self.pop_screen()
            self._open(root, [])

    def copy_to_clipboard(self, text: str) -> None:
        super().copy_to_clipboard(text)
        if sys.platform == "darwin" and not self.is_headless:  # Terminal.app ignores the usual request
            with suppress(OSError):
                subprocess.run(["pbcopy"], input=text.encode(errors="replace"), check=False)

    def action_quit(self) -> None:  # type: ignore[override]
        attempt(self, self._ask_and_leave)

    async def leave(self, status: int = 0) -> None:
        """Remove the environments, saying so meanwhile, and exit."""
        from screens.dialogs.dialog import Notice

        if self.engine.is_started:
            self.push_screen(Notice("Quitting", "Removing the environments…"))
        await self.engine.close()
        self.exit(return_code=status)

    async def _ask_and_leave(self) -> None:
        if self._leaving:
            return
        self._leaving = True
        try:
            if not self.main or await self.main.saving.may_leave():
                await self.leave()
        finally:
            self._leaving = False

    def _fatal_error(self) -> None:
        """Textual would print every local variable, and an API key may be among them."""
        if os.environ.get("WORKBENCH_DEBUG"):
            super()._fatal_error()
        else:
            self.panic(
                Text(printable(f"error: {bug_report(self._exception)}\nUnsaved edits will be offered back."))
            )

    async def _start(self) -> None:
        """Keys that are pressed meanwhile wait in the app's queue for the main screen."""
        opening = self.query(Opening)
        self._open(self.path, self._entries)
        await AwaitMount(self.screen, self.screen_stack[1:])
        opening.remove()

    def _open(self, path: Path, entries: Sequence[Entry]) -> None:
        from screens.main import MainScreen
        from screens.state.workspace import Workspace

        if not entries:
            attempt(self, self._welcome, path if path.is_dir() else path.parent)
            return
        workspace = Workspace(entries[0].path if path.is_file() else path, entries)
        if path.is_file():
            bench = workspace.bench(entries[0])
            bench.tabs, bench.file = [path], path
        self.main = MainScreen(workspace, self.engine)
        self.push_screen(self.main)

    async def _welcome(self, folder: Path) -> None:
        from screens.welcome import welcome

        if chosen := await welcome(self, folder):
            self._open(chosen, discover(chosen))
        else:
            self.exit()

    def _choose_theme(self, name: str) -> None:
        self.register_theme(DARK)
        self.register_theme(LIGHT)
        name = {"dark": DARK.name, "light": LIGHT.name}.get(name, name)
        if name not in self.available_themes:
            remedy = did_you_mean(name, self.available_themes, "Write `dark` or `light`.")
            raise UserError(f"app.theme `{name}` is not a theme. {remedy}")
        self.theme = name

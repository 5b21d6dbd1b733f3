"""What every full screen of the app has: the table's keys, the palette, help, themes and quitting."""

from typing import TYPE_CHECKING, cast

from textual.command import CommandPalette
from textual.events import ScreenResume
from textual.screen import Screen

from screens.actions import EVERYWHERE, bindings
from screens.dialogs.dialog import ask
from screens.dialogs.help import help_for
from screens.dialogs.theme import ThemeChoice, remember_theme
from screens.dispatch import Performer
from screens.palette import ActionProvider

if TYPE_CHECKING:
    from screens.app import WorkbenchApp


class FramedScreen(Screen[None], Performer):
    """A subclass gets a key from the table by defining `do_<id>`, on itself or on one of its `performers`."""

    BINDINGS = bindings(EVERYWHERE)
    ALLOW_IN_MAXIMIZED_VIEW = "KeyBar"

    def on_screen_resume(self, event: ScreenResume) -> None:
        event.refresh_styles = False  # each widget was styled as it was mounted, and follows the theme

    def do_palette(self) -> None:
        self.app.push_screen(CommandPalette([ActionProvider], placeholder="What do you want to do?"))

    def do_help(self) -> None:
        self.app.push_screen(help_for(self))

    async def do_theme(self) -> None:
        before = self.app.theme
        self.app.theme = (chosen := await ask(self, ThemeChoice(self.app))) or before
        if chosen:
            remember_theme(chosen)

    def do_quit(self) -> None:
        cast("WorkbenchApp", self.app).action_quit()

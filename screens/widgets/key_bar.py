"""The bottom line: the keys that matter most right now, as many as fit."""

from textual.content import Content
from textual.widget import Widget

from screens.actions import ACTIONS, EVERYWHERE, Action
from screens.dispatch import Performer, keymap_of
from screens.widgets.labels import clickable, plain

_ALWAYS = ("palette", "help", "quit")


def focused_scopes(screen: Widget) -> list[str]:
    """The scopes whose keys work where the focus is, innermost first."""
    focused = screen.screen.focused
    nodes = focused.ancestors_with_self if focused else []
    return [*(scope for node in nodes if (scope := getattr(node, "SCOPE", None))), EVERYWHERE]


class KeyBar(Widget):
    ALLOW_SELECT = False
    DEFAULT_CSS = "KeyBar { dock: bottom; height: 1; background: $surface; }"

    def __init__(self) -> None:
        super().__init__()
        self.auto_links = False
        self._shown: list[Action] = []

    def on_mount(self) -> None:
        self.screen.bindings_updated_signal.subscribe(self, lambda _: self.redraw())

    def redraw(self) -> None:
        """Repaint only if other keys apply: a frame costs more the more of the screen it spans."""
        if self._possible() != self._shown:
            self.refresh()

    def _possible(self) -> list[Action]:
        screen, scopes = self.screen, focused_scopes(self)
        assert isinstance(screen, Performer)
        return [a for a in ACTIONS.values() if a.bar and a.scope in scopes and screen.can(a.id)]

    def render(self) -> Content:
        self._shown = self._possible()
        right = Content.assemble(*(self._key(action) for action in self._shown if action.id in _ALWAYS))
        room = self.size.width - right.cell_length
        left = Content()
        for key in (self._key(action) for action in self._shown if action.id not in _ALWAYS):
            if left.cell_length + key.cell_length > room:
                break
            left += key
        return left.pad_right(room - left.cell_length) + right

    def _key(self, action: Action) -> Content:
        key = keymap_of(self).label(action.id)
        if not key:
            return Content()
        label = Content.assemble(" ", plain(key, "bold $text-primary"), f" {action.bar} ")
        return clickable(label, f"screen.do({action.id!r})")

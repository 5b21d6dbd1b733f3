"""F1: what the focused pane is for, its keys, and then the keys that work everywhere."""

from textual.content import Content
from textual.screen import Screen

from screens.actions import ACTIONS, EVERYWHERE, Keymap
from screens.dialogs.dialog import Reading
from screens.dispatch import keymap_of
from screens.widgets.labels import plain


def help_for(screen: Screen[None]) -> Reading:
    nodes = screen.focused.ancestors_with_self if screen.focused else []
    pane = next((node for node in nodes if hasattr(node, "SCOPE")), None)
    scope = getattr(pane, "SCOPE", "")
    keymap = keymap_of(screen)
    parts = [plain(pane.HELP or "")] if pane else []
    if keys := _keys(scope, keymap):
        parts.append(plain(f"In the {scope}\n", "bold") + keys)
    parts.append(plain("Everywhere\n", "bold") + _keys(EVERYWHERE, keymap))
    parts.append(plain("The last column names each action for [app.keys] in workbench.toml.", "$text-muted"))
    return Reading(f"Help: {scope}" if scope else "Help", Content("\n\n").join(parts))


def _keys(scope: str, keymap: Keymap) -> Content:
    actions = [action for action in ACTIONS.values() if action.scope == scope]
    return Content("\n").join(
        plain(f"{keymap.label(action.id):<9}", "bold $text-primary")
        + plain(f"{action.title:<34}")
        + plain(action.id, "$text-muted")
        for action in sorted(actions, key=lambda action: not keymap.label(action.id))
    )

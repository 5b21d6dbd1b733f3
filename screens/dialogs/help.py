"""F1: what the focused pane is for, its keys, and then the keys that work everywhere."""

from textual.content import Content

from screens.actions import ACTIONS, EVERYWHERE
from screens.dialogs.dialog import Reading
from screens.dispatch import Performer, keymap_of
from screens.widgets.labels import plain


def help_for(screen: Performer) -> Reading:
    focused = screen.screen.focused
    nodes = focused.ancestors_with_self if focused else []
    pane = next((node for node in nodes if hasattr(node, "SCOPE")), None)
    scope = getattr(pane, "SCOPE", "")
    parts = [plain(pane.HELP or "")] if pane else []
    if keys := _keys(scope, screen):
        parts.append(plain(f"In the {scope}\n", "bold") + keys)
    parts.append(plain("Everywhere\n", "bold") + _keys(EVERYWHERE, screen))
    parts.append(plain("The last column names each action for [app.keys] in workbench.toml.", "$text-muted"))
    return Reading(f"Help: {scope}" if scope else "Help", Content("\n\n").join(parts))


def _keys(scope: str, screen: Performer) -> Content:
    keymap = keymap_of(screen)
    actions = [action for action in ACTIONS.values() if action.scope == scope and screen.knows(action.id)]
    return Content("\n").join(
        plain(f"{keymap.label(action.id):<9}", "bold $text-primary")
        + plain(f"{action.title:<34}")
        + plain(action.id, "$text-muted")
        for action in sorted(actions, key=lambda action: not keymap.label(action.id))
    )

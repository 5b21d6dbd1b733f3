"""Picking a theme, seeing each as the cursor passes it, and remembering the choice."""

from typing import Any

from textual.app import App
from textual.widgets import OptionList

from screens.dialogs.choice import Choice
from screens.state.buffers import Buffer
from screens.widgets.labels import plain
from workbench.base.errors import UserError


class ThemeChoice(Choice):
    DEFAULT_CSS = (
        "ThemeChoice { background: transparent; & > #frame { width: 40; } & OptionList { max-height: 14; } }"
    )

    def __init__(self, app: App[Any]) -> None:
        themes = app.available_themes
        self._names = sorted(themes, key=lambda name: (name != app.theme, "workbench" not in name, name))
        kinds = {name: plain("dark" if themes[name].dark else "light", "$text-muted") for name in themes}
        super().__init__("Theme", "", {name: plain(f"{name:<24}") + kinds[name] for name in self._names})

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        if self.is_active:
            self.app.theme = self._names[event.option_index]


def remember_theme(name: str) -> None:
    """Sets it in the user's settings, leaving the rest of the file as it is."""
    import tomlkit

    from workbench.base.settings import user_settings_path

    file = Buffer(user_settings_path())
    try:
        settings = tomlkit.parse(file.text)
        settings.setdefault("app", {})["theme"] = name
    except (ValueError, TypeError) as error:
        raise UserError(f"{file.path}: {error}. Correct it, so that the theme can be remembered.") from None
    file.text = tomlkit.dumps(settings)
    file.save()

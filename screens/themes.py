"""The app's own two themes, and colours for widgets that draw their own lines."""

from collections.abc import Mapping
from functools import cache

from rich.style import Style
from textual.color import Color
from textual.dom import DOMNode
from textual.theme import Theme

DARK = Theme(
    name="workbench-dark",
    primary="#6ea8fe",
    secondary="#56c8d8",
    accent="#c59cf5",
    success="#7fd08a",
    warning="#e8bd6d",
    error="#f47b85",
    foreground="#d8dee9",
    background="#14181f",
    surface="#1b212b",
    panel="#262e3b",
    variables={
        "text-primary": "#82b4ff",
        "text-secondary": "#66d0de",
        "text-accent": "#cba6f7",
        "text-success": "#8fd699",
        "text-warning": "#ecc57e",
        "text-error": "#f7808a",
        "block-cursor-background": "#27416a",
        "block-cursor-foreground": "#ffffff",
        "block-cursor-blurred-background": "#262e3b",
        "input-selection-background": "#2f4f7f",
    },
)
LIGHT = Theme(
    name="workbench-light",
    dark=False,
    primary="#1f62c9",
    secondary="#0b7285",
    accent="#8241c4",
    success="#1a7a37",
    warning="#946200",
    error="#c62839",
    foreground="#1f2630",
    background="#fcfcfd",
    surface="#f1f3f6",
    panel="#e2e7ee",
    variables={
        "text-primary": "#1a56b3",
        "text-secondary": "#0b7285",
        "text-accent": "#7a3bbb",
        "text-success": "#176f32",
        "text-warning": "#8a5a00",
        "text-error": "#bf2333",
        "block-cursor-background": "#c5dbfb",
        "block-cursor-foreground": "#10161e",
        "block-cursor-blurred-background": "#e2e7ee",
        "input-selection-background": "#c5dbfb",
    },
)


def muted_colour(variables: Mapping[str, str]) -> str:
    """Textual's own is worked out for each widget, which does not happen inside styled text."""
    text, ground = Color.parse(variables["foreground"]), Color.parse(variables["background"])
    return "ansi_bright_black" if text.ansi is not None else ground.blend(text, 0.64).hex6


def ink(node: DOMNode, role: str) -> Style:
    """The theme's text colour for primary, secondary, accent, success, warning, error or muted."""
    return _style(node.app.theme_variables[f"text-{role}"]) if role else Style.null()


@cache
def _style(colour: str) -> Style:
    return Style(color=Color.parse(colour).rich_color)

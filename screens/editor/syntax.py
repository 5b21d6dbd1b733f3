"""Which language a file is in, and its colours in the current theme."""

from pathlib import Path

from rich.style import Style
from textual.color import Color
from textual.dom import DOMNode
from textual.widgets.text_area import TextAreaTheme

from screens.themes import ink

# Highlighting is redone for the whole file at each key, so a long file goes without.
_HIGHLIGHT_LIMIT = 60_000
_LANGUAGES = {
    "yaml": (".yaml", ".yml"),
    "bash": (".sh", ".bash"),
    "python": (".py",),
    "json": (".json", ".jsonl"),
    "toml": (".toml",),
    "markdown": (".md",),
    "html": (".html",),
    "css": (".css",),
    "javascript": (".js",),
    "sql": (".sql",),
    "go": (".go",),
    "rust": (".rs",),
    "java": (".java",),
    "xml": (".xml",),
}
_ROLES = {
    "primary": "yaml.field json.label function function.call method method.call heading tag toml.type",
    "accent": "keyword keyword.function keyword.return keyword.operator conditional repeat include exception",
    "warning": "number float boolean constant constant.builtin json.null string.escape",
    "secondary": "type type.builtin type.class property function.builtin punctuation.special link.uri",
    "success": "string inline_code",
    "muted": "comment punctuation.delimiter",
}


def language_of(path: Path, text: str) -> str | None:
    if len(text) > _HIGHLIGHT_LIMIT:
        return None
    if path.name.startswith("Dockerfile") or text.partition("\n")[0].endswith(("/sh", "bash")):
        return "bash"
    return next((name for name, suffixes in _LANGUAGES.items() if path.suffix.lower() in suffixes), None)


def syntax_theme(node: DOMNode, language: str | None) -> TextAreaTheme:
    styles: dict[str, Style] = {
        capture: ink(node, role) for role, captures in _ROLES.items() for capture in captures.split()
    }
    if language == "yaml":  # nearly all of it is strings, and problems must stand out against them
        del styles["string"]
    line = Style(bgcolor=Color.parse(node.app.theme_variables["surface"]).rich_color)
    return TextAreaTheme(f"{node.app.theme}-{language}", cursor_line_style=line, syntax_styles=styles)

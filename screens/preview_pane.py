"""The instruction as the agent will see it, and each variable with its value and source."""

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.widget import Widget
from textual.widgets import Static

from screens.actions import bindings
from screens.state.preview import Preview
from screens.widgets.labels import plain, set_subtitle
from workbench.formats.templates import PLACEHOLDER

_SOURCES = {"--var": "tried"}


class PreviewPane(VerticalScroll):
    SCOPE = "preview"
    HELP = (
        "The instruction with its variables filled in. One that has no value stays in braces and stops a "
        "run; those that provision sets appear once it has run. A value that you try, and the variant that "
        "you pick, also apply to this task's runs until you quit. For a pack it shows the row under the "
        "editor's cursor: what the agent gets, and what stays hidden."
    )
    BINDINGS = bindings(SCOPE, by_screen=True)
    ALLOW_MAXIMIZE = True

    def __init__(self, pack_preview: Widget) -> None:
        super().__init__(classes="pane")
        self.preview: Preview | None = None
        self.border_title = plain("Preview")
        self._text = Static(id="instruction")
        self._pack_preview = pack_preview
        self.forget()

    def compose(self) -> ComposeResult:
        yield from (self._text, self._pack_preview)

    def forget(self) -> None:
        self.preview = None
        self._text.display = False
        self.border_subtitle = None

    def show(self, preview: Preview | None) -> None:
        """While the manifest is broken the last sound preview stays, so that typing does not flicker."""
        self._text.display = True
        if preview is None:
            set_subtitle(self, plain("manifest has errors", "$text-warning"))
            if self.preview is None:
                self._text.update(plain("The preview appears once the manifest is sound.", "$text-muted"))
            return
        set_subtitle(self, plain(f"variant {preview.variant}" if preview.variant else ""))
        if preview != self.preview:
            self.preview = preview
            self._text.update(Content("\n\n").join([_instruction(preview), *_variables(preview)]))


def _instruction(preview: Preview) -> Content:
    text, parts, done = preview.template.rstrip("\n"), [], 0
    missing = "reverse $text-warning" if preview.awaits_provision else "reverse $text-error"
    for found in PLACEHOLDER.finditer(text):
        variable = preview.variables.get(found[1])
        value = plain(variable.value, "bold $text-accent") if variable else plain(found[0], missing)
        parts += [plain(text[done : found.start()]), value]
        done = found.end()
    return Content.assemble(*parts, plain(text[done:]))


def _variables(preview: Preview) -> list[Content]:
    """Those without a value first, then those that the instruction uses, then the rest."""
    used = preview.used
    note = (
        ("? ", "set by provision?", "warning") if preview.awaits_provision else ("✗ ", "unresolved", "error")
    )
    lines = [
        plain(f"{note[0]}{name}", f"bold $text-{note[2]}") + plain(f"  {note[1]}", f"$text-{note[2]}")
        for name in preview.unresolved
    ]
    for name, variable in sorted(preview.variables.items(), key=lambda item: item[0] not in used):
        lines.append(
            plain(name, "bold $text-accent" if name in used else "$text-secondary")
            + plain(f"  {_SOURCES.get(variable.source, variable.source)}", "$text-muted")
            + plain(f"\n  {variable.value}")
        )
    return [plain("Variables\n", "bold") + Content("\n").join(lines)] if lines else []

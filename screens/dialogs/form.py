"""A few labelled fields, checked before the dialog closes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import HorizontalGroup
from textual.content import Content
from textual.widget import Widget
from textual.widgets import Button, Input, Static

from screens.dialogs.dialog import Answer, Dialog
from screens.dispatch import explain
from screens.widgets.labels import plain, tab_line
from workbench.base.errors import UserError
from workbench.base.text import printable


@dataclass(eq=False)
class Field:
    name: str
    label: str
    value: str = ""
    hint: str = ""
    choices: Sequence[str] = ()


class Form(Dialog[Answer]):
    """`accept` turns the values into the answer. If it raises `UserError`, the form stays and says why."""

    DEFAULT_CSS = """
    Form {
        & HorizontalGroup { margin-bottom: 1; }
        & .label { color: $text-muted; }
        & HorizontalGroup:focus-within .label { color: $text-primary; text-style: bold; }
        & Input { width: 1fr; padding: 0 1 !important; background: $panel; }
        & #complaint { display: none; margin-bottom: 1; color: $text-error; }
    }
    """
    BINDINGS = [
        Binding("enter", "submit"),
        Binding("down", "app.focus_next", priority=True),
        Binding("up", "app.focus_previous", priority=True),
    ]
    HINT = "Tab next field · Enter confirm · Esc cancel"

    def __init__(
        self,
        title: str,
        introduction: str,
        fields: Sequence[Field],
        verb: str,
        accept: Callable[[dict[str, str]], Answer],
    ) -> None:
        super().__init__(title, introduction)
        self._verb = verb
        self._accept = accept
        self._controls = {field: _control(field) for field in fields}

    def compose_body(self) -> ComposeResult:
        width = min(max(len(field.label) for field in self._controls), 28) + 2
        for field, control in self._controls.items():
            label = Static(plain(field.label), classes="label")
            label.styles.width = width
            yield HorizontalGroup(label, control)
        yield Static(id="complaint")
        yield Button(self._verb, "primary", compact=True, action="screen.submit")

    def on_input_submitted(self) -> None:
        self.action_submit()

    def action_submit(self) -> None:
        if not self.is_active:
            return
        try:
            answer = self._accept({field.name: box.value.strip() for field, box in self._controls.items()})
        except (UserError, OSError) as error:
            complaint = self.query_one("#complaint", Static)
            complaint.update(plain(f"✗ {explain(error)}"))
            complaint.display = True
        else:
            self.dismiss(answer)


class _Alternatives(Widget, can_focus=True):
    """One of a few words, chosen with the arrow keys or a click."""

    ALLOW_SELECT = False
    DEFAULT_CSS = "_Alternatives { width: 1fr; height: 1; &:focus { background: $panel; } }"
    BINDINGS = [Binding("left", "move(-1)"), Binding("right,space", "move(1)")]

    def __init__(self, choices: Sequence[str], value: str) -> None:
        super().__init__()
        self.auto_links = False
        self._choices = choices
        self.value = value if value in choices else choices[0]

    def render(self) -> Content:
        labels = [plain(choice) for choice in self._choices]
        return tab_line(labels, self._choices.index(self.value), self.size.width, "choose")

    def action_move(self, step: int) -> None:
        self.action_choose(self._choices.index(self.value) + step)

    def action_choose(self, index: int) -> None:
        self.value = self._choices[index % len(self._choices)]
        self.refresh()


def _control(field: Field) -> Input | _Alternatives:
    if field.choices:
        return _Alternatives(field.choices, field.value)
    return Input(field.value, printable(field.hint), compact=True)

"""A question with a list of answers."""

from collections.abc import Mapping

from textual.app import ComposeResult
from textual.content import Content
from textual.widgets import OptionList

from screens.dialogs.dialog import Dialog
from screens.widgets.labels import plain


class Choice(Dialog[str]):
    """`answers` maps what is returned to what is shown. The first is the default, so make it the safe one."""

    def __init__(self, title: str, introduction: str | Content, answers: Mapping[str, str | Content]) -> None:
        super().__init__(title, introduction)
        self._answers = answers

    def compose_body(self) -> ComposeResult:
        labels = (plain(label) if isinstance(label, str) else label for label in self._answers.values())
        yield OptionList(*labels, markup=False, compact=True)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(list(self._answers)[event.option_index])

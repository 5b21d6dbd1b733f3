"""What every flow has to hand."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from screens.dialogs.dialog import Answer, Dialog, ask
from screens.dispatch import attempt
from screens.state.workspace import Bench

if TYPE_CHECKING:
    from screens.main import MainScreen


class Flow:
    """Performs a group of actions for the main screen; see `screens.dispatch`."""

    def __init__(self, screen: "MainScreen") -> None:
        self.screen = screen
        self.workspace = screen.workspace

    @property
    def bench(self) -> Bench:
        return self.screen.bench

    def is_task(self) -> bool:
        return self.bench.entry.kind == "task"

    async def ask(self, dialog: Dialog[Answer]) -> Answer | None:
        return await ask(self.screen, dialog)

    def start(self, work: Callable[..., Awaitable[object] | None], *arguments: object) -> None:
        attempt(self.screen, work, *arguments)

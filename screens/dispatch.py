"""Finds who performs an action.

`do_<id>` performs it, `can_<id>` says whether it makes sense now, and `obstacle(id)` says why not.
"""

import inspect
import os
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from textual.dom import DOMNode
from textual.notifications import SeverityLevel

from screens.actions import ACTIONS, Action, Keymap
from workbench.base.errors import UserError
from workbench.base.text import printable


class Performer(DOMNode):
    """A widget or screen whose `BINDINGS` come from the table of actions."""

    def performers(self) -> Iterable[object]:
        return (self,)

    def can(self, name: str) -> bool:
        performer = self._performer(name)
        return performer is not None and bool(getattr(performer, f"can_{name}", lambda: True)())

    def knows(self, name: str) -> bool:
        return self._performer(name) is not None

    def possible_actions(self) -> list[Action]:
        return [action for action in ACTIONS.values() if self.can(action.id)]

    def action_do(self, name: str) -> None:
        performer = self._performer(name)
        if self.can(name):
            attempt(self, getattr(performer, f"do_{name}"))
        elif obstacle := getattr(performer, "obstacle", lambda _: "")(name):
            tell(self, obstacle)

    def action_do_in_turn(self, name: str) -> None:
        """For keys that skip the focused widget: a save must not overtake the typing that came before it."""
        focused = self.screen.focused
        if focused and focused.message_queue_size:
            focused.call_later(self.action_do, name)
        else:
            self.action_do(name)

    def _performer(self, name: str) -> object | None:
        return next((each for each in self.performers() if hasattr(each, f"do_{name}")), None)


def attempt(
    node: DOMNode, work: Callable[..., Awaitable[object] | None], *arguments: object, replacing: str = ""
) -> None:
    """Do the work, in the background if it waits. It cancels earlier work with the same `replacing` name."""

    async def finish() -> None:
        with reported(node):
            await cast(Awaitable[object], work(*arguments))

    if inspect.iscoroutinefunction(work):
        start: Callable[[], Any] = finish
        node.run_worker(start, group=replacing or "default", exclusive=bool(replacing))
    else:
        with reported(node):
            work(*arguments)


@contextmanager
def reported(node: DOMNode) -> Iterator[None]:
    """A failure becomes a message: closing the app would take the user's environments with it."""
    try:
        yield
    except (UserError, OSError) as error:
        tell(node, explain(error), "error")
    except Exception as error:
        if not (node.is_attached and node.app.is_running):
            return  # the widgets that the work was for are being taken down
        if os.environ.get("WORKBENCH_DEBUG"):
            raise
        tell(node, bug_report(error), "error")


def bug_report(error: Exception | None) -> str:
    return f"A bug in the workbench: {error!r}\nSet WORKBENCH_DEBUG=1 to see where."


def explain(error: UserError | OSError) -> str:
    if isinstance(error, UserError):
        return str(error)
    return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror or error}"


def tell(node: DOMNode, message: str, severity: SeverityLevel = "information") -> None:
    """A toast that shows its text as it is."""
    timeout = 3 if severity == "information" else 10
    node.app.notify(printable(message).replace("`", ""), severity=severity, timeout=timeout, markup=False)


def key_of(node: DOMNode, name: str) -> str:
    """How to call an action, for use in a sentence."""
    keymap = keymap_of(node)
    return keymap.label(name) or f"{keymap.label('palette')} “{ACTIONS[name].title}”"


def keymap_of(node: DOMNode) -> Keymap:
    return cast(Keymap, cast(Any, node.app).keymap)

"""Leaving the app for a while: a shell in a container, or the user's own editor."""

import os
import shlex
from pathlib import Path

from screens.dialogs.choice import Choice
from screens.dispatch import key_of
from screens.flows.flow import Flow
from screens.terminal import hand_over
from screens.widgets.labels import plain
from workbench.base.errors import UserError

_SANDBOXES = {
    "agent sandbox": "what the agent sees",
    "script sandbox": "where provision and the verifier run",
}
_TAKE_A_LINE = {"vi", "vim", "nvim", "nano", "emacs", "emacsclient", "micro", "kak"}


class Outside(Flow):
    async def do_shell(self) -> None:
        session = self.bench.session
        assert session is not None
        targets = session.shell_targets()
        width = max(map(len, targets), default=0) + 2
        answers = {
            name: plain(f"{name:<{width}}") + plain(_SANDBOXES.get(name, "a service"), "not bold $text-muted")
            for name in targets
        }
        if target := await self.ask(Choice("Open a shell in", "", answers)):
            shell = await self.screen.engine.call(session.shell(target))
            banner = f"A shell in {target} of {self.bench.folder.name}. Type exit to return to the workbench."
            status = await hand_over(self.screen.app, shell.argv, shell.env, banner)
            if status == 126:
                raise UserError(f"No shell could be started in {target}. Its image may have none.")

    def can_shell(self) -> bool:
        return self.bench.is_up

    async def do_external_editor(self) -> None:
        area = self.screen.editor.area
        if area.buffer and await self.screen.saving.save(self.bench.folder):
            command = editor_command(area.buffer.path, area.cursor_location[0] + 1)
            try:
                await hand_over(self.screen.app, command)
            except FileNotFoundError:
                raise UserError(f"{command[0]} is not installed. Set EDITOR to your editor.") from None
            self.screen.saving.follow_disk()

    def can_external_editor(self) -> bool:
        return self.screen.editor.area.buffer is not None

    def obstacle(self, name: str) -> str:
        if name == "shell" and self.is_task():
            return f"No environment is up. {key_of(self.screen, 'prove')} starts one."
        return ""


def editor_command(path: Path, line: int) -> list[str]:
    setting = os.environ.get("VISUAL", "").strip() or os.environ.get("EDITOR", "").strip() or "vi"
    try:
        command = [setting] if Path(setting).is_file() else shlex.split(setting)
    except ValueError as error:
        raise UserError(f"EDITOR is not a command: {error}. Check its quotes.") from None
    return [*command, *[f"+{line}"] * (Path(command[0]).name in _TAKE_A_LINE), str(path)]

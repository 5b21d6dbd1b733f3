"""The tester's say on commands that need a capability. Only a verifier is ever granted one."""

from dataclasses import dataclass

from workbench.formats.packs.families import TerminalTask
from workbench.formats.packs.pack import Row
from workbench.formats.packs.tester import VerifierPolicy
from workbench.verify.packs.checks import Check

CAPABILITIES = {"chroot": "SYS_CHROOT"}
DENIED = "verifier_dangerous_command_denied"


@dataclass(frozen=True)
class Decision:
    command: str
    capability: str
    allowed: bool
    setting: str  # the one that decided

    def __str__(self) -> str:
        if self.allowed:
            return f"{self.command} is allowed: the verifier alone gains {self.capability}."
        return f"The checker needs {self.command}, which `verification.{self.setting}` denies."


def decide(policy: VerifierPolicy, row: Row) -> list[Decision]:
    decisions = []
    for command in dict.fromkeys(row.spec.eval.needed_commands if isinstance(row.spec, TerminalTask) else ()):
        is_listed = command in policy.deny_commands
        allowed = not is_listed and not policy.disallow_dangerous_commands
        setting = "deny_commands" if is_listed else "disallow_dangerous_commands"
        decisions.append(Decision(command, CAPABILITIES[command], allowed, setting))
    return decisions


def denial(decisions: list[Decision]) -> Check | None:
    for decision in decisions:
        if not decision.allowed:
            remedy = (
                "If you trust the pack, set `verification.disallow_dangerous_commands: false` in the tester, "
                f"and keep {decision.command} out of `deny_commands`."
            )
            check = Check.failed(DENIED, str(decision), next_step=remedy)
            return check.noting(phase="verifier_policy")
    return None

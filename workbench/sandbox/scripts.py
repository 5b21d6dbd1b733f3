"""Runs a task's script in a sandbox, tracing bash as it goes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from workbench.base.events import Emit
from workbench.base.text import shorten
from workbench.base.verdicts import Evidence
from workbench.sandbox.container import Sandbox
from workbench.sandbox.execs import KEEP, ExecResult
from workbench.sandbox.lines import LineEmitter

TOOLS = "/run/workbench"  # our own programs; the sandbox's user can only read them
SCRATCH = "/run/workbench-trace"
_TRACE = f"{SCRATCH}/trace"
# Bash reads this before the script. The trace goes to a descriptor of its own, so the output stays clean.
PRELUDE = rf"""
unset BASH_ENV
exec 247>{_TRACE}
command_not_found_handle() {{
  {{ set +x; }} 247>/dev/null
  printf '\36missing\37%s\37%s\37%s\n' "${{BASH_SOURCE[1]-}}" "${{BASH_LINENO[0]}}" "$1" >&247
  printf '%s: line %s: %s: command not found\n' "${{BASH_SOURCE[1]-}}" "${{BASH_LINENO[0]}}" "$1" >&2
  return 127
}}
BASH_XTRACEFD=247
PS4=$'\36''ran'$'\37''${{BASH_SOURCE[0]-}}'$'\37''${{LINENO}}'$'\37'
set -x
""".encode()
PRELUDE_NAME = "prelude.sh"
# The engine closes a command's output when it ends, which would break a server that it left running at
# its next log line. So the output passes through readers that stay, and discard what comes later.
_PASS_ON = 'exec "$@" 2> >(cat >&2; exec cat &>/dev/null) > >(exec 2>&-; cat; exec cat >/dev/null)'
KEEPING_CHILDREN = ("bash", "-pc", _PASS_ON, "bash")  # -p leaves BASH_ENV for the script's own shell
_ENTRY = re.compile("\x1e+(ran|missing)\x1f([^\x1f]*)\x1f(\\d+)\x1f([^\x1e]*)")
# Commands that only announce a failure which an earlier line detected.
_REPORTING = re.compile(r"(exit|return|echo|printf|set [+-]\w+|local|:)( |$)")


@dataclass(frozen=True)
class Script:
    name: str  # relative to the task's folder
    text: str
    path: str  # in the sandbox

    @property
    def interpreter(self) -> list[str]:
        """What the shebang names, else bash. Bash is looked up by name, wherever the shebang expects it."""
        first = self.text.partition("\n")[0]
        words = first[2:].split() if first.startswith("#!") else []
        if words and PurePosixPath(words[0]).name == "env":
            words = [word for word in words[1:] if word != "-S"]
        if not words or PurePosixPath(words[0]).name == "bash":
            return ["bash", *words[1:]]
        return words


@dataclass(frozen=True)
class Traced:
    line: int
    command: str


@dataclass(frozen=True)
class ScriptRun:
    script: Script
    source: str
    result: ExecResult
    timeout: float | None
    tail: str
    ended: float | None  # when its last line was printed
    trace: tuple[Traced, ...] = ()
    missing: tuple[Traced, ...] = ()  # programs that bash looked for in vain

    @property
    def failing(self) -> Traced | None:
        """The last command that did more than report or exit."""
        if self.result.timed_out:
            return self.trace[-1] if self.trace else None
        working = [step for step in self.trace if not _REPORTING.match(step.command)]
        return (working or self.trace)[-1] if self.trace else None

    def line_evidence(self, label: str, line: int) -> Evidence:
        text = "".join(self.script.text.split("\n")[line - 1 : line]).strip()
        return Evidence(label, f"{self.script.name}:{line}: {text}", self.script.name, line)

    def evidence(self, line: int | None = None) -> tuple[Evidence, ...]:
        found = []
        if line := line or (self.failing.line if self.failing else None):
            found.append(self.line_evidence("Stuck at" if self.result.timed_out else "Failing line", line))
        if self.tail:
            found.append(Evidence("Last output", self.tail, source=self.source, time=self.ended))
        if self.trace:
            steps = "\n".join(f"{step.line:>3}  {step.command}" for step in self.trace[-10:])
            found.append(Evidence("Trace", steps, self.script.name, self.trace[-1].line))
        return tuple(found)


async def run_script(
    sandbox: Sandbox,
    script: Script,
    *,
    source: str,
    cwd: str,
    env: Mapping[str, str],
    timeout: float | None,
    emit: Emit,
    keep: int = KEEP,
    launcher: Sequence[str] = (),
) -> ScriptRun:
    """The sandbox must hold the script, and `PRELUDE` in `TOOLS`."""
    log = LineEmitter(source, emit)
    argv = [*script.interpreter, script.path]
    traced = argv[0] == "bash"
    if traced:
        env = {**env, "BASH_ENV": f"{TOOLS}/{PRELUDE_NAME}"}
    try:
        result = await sandbox.run(
            [*launcher, *argv], cwd=cwd, env=env, timeout=timeout, on_output=log, keep=keep
        )
    finally:
        log.flush()
    entries = await _read_trace(sandbox) if traced and not result.ok else []
    trace, missing = (
        tuple(step for kind, file, step in entries if kind == wanted and file == script.path)
        for wanted in ("ran", "missing")
    )
    tail = log.tail().replace(script.path, script.name)
    return ScriptRun(script, source, result, timeout, tail, log.last_time, trace, missing)


async def _read_trace(sandbox: Sandbox) -> list[tuple[str, str, Traced]]:
    if not await sandbox.is_running():
        return []
    command = f"head -c 32768 {_TRACE} | grep -a '^.missing'; tail -c 32768 {_TRACE}; rm -f {_TRACE}"
    text = (await sandbox.run(["sh", "-c", command], timeout=10)).stdout.decode(errors="replace")
    return [
        (kind, file, Traced(int(line), shorten(command.strip().replace("\n", "\\n"), 200)))
        for kind, file, line, command in _ENTRY.findall(text)
    ]

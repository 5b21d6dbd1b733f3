"""Reads a verifier script's run: accepted, rejected, or broken."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.sandbox.scripts import ScriptRun

_SHELL = r"^(?P<file>\S+): (?:command substitution: )?(?:line )?(?P<line>\d+): "
_NO_PROGRAM = re.compile(_SHELL + r"(?:exec: )?(?P<name>\S+): (?:command )?not found", re.M)
_NO_INTERPRETER = re.compile(r"^\S*(?:env|timeout|xargs): [^\n]*?\W?([\w./-]+)\W?: No such file", re.M)
_CANNOT_RUN = re.compile(
    r"^\S+: (?:(?:line )?\d+: )?(\S+): (?:No such file|Permission denied|cannot execute)"
    r"|can't open file '([^']+)'",
    re.M,
)
_SHELL_FAULT = re.compile(
    _SHELL + r"(?P<what>syntax error near unexpected.*|syntax error: unexpected end.*|Syntax error: .*"
    r"|unexpected EOF while.*|syntax error in conditional.*|\[: missing .*|\w+: unbound variable)",
    re.M,
)
_PYTHON_FAULT = re.compile(r"^(?:E +)?(SyntaxError|IndentationError|TabError|NameError): .*", re.M)
_PYTHON_FRAME = re.compile(r'^(?:E)? +File "([^"]+)", line (\d+)|^(\S+\.py):(\d+): in ', re.M)
_NO_MODULE = re.compile(r"(?:No module named|Cannot find module) '?([\w.@/-]+)")
_TOLERATED = re.compile(r"\|\|\s*(true|:)\s*(;|$|#)")
_OTHER_FAULT = re.compile(r"^(jq: \d+ compile errors?|docker: .* is not available here.*)", re.M)


@dataclass(frozen=True)
class Setting:
    """What tells the verifier's own faults from things that the agent was to supply."""

    instruction: str
    task_files: Collection[str]
    in_agent_sandbox: bool

    def asks_for(self, name: str) -> bool:
        base = re.escape(PurePosixPath(name).name)
        named = (
            rf"[/`]{base}(?![\w-])|\b{base}\.py\b|\b{base} (module|package|command)|(named|called) {base}\b"
        )
        is_file = "." in name and re.search(rf"\b{base}\b", self.instruction)
        return bool(is_file or (self.in_agent_sandbox and re.search(named, self.instruction)))


@dataclass(frozen=True)
class _Fault:
    what: str
    remedy: str
    line: int | None = None


def judge_script(run: ScriptRun, setting: Setting) -> Verdict:
    name, code = run.script.name, run.result.exit_code
    if run.result.ok:
        return Verdict.passing(f"{name} accepted the result.")
    if run.result.timed_out:
        return Verdict.because(
            Cause.VERIFIER_TIMEOUT,
            f"{name} was still running after {run.timeout:g} s.",
            *run.evidence(),
            next_step="Give the command that hangs a limit of its own, or raise verification.timeout.",
        )
    status = Evidence("Exit status", str(code))
    if fault := next(_faults(run, setting), None):
        message = f"{name} is broken: {fault.what}."
        return Verdict.because(
            Cause.VERIFIER_BROKEN, message, status, *run.evidence(fault.line), next_step=fault.remedy
        )
    remedy = "If the result is right, the failing line is wrong: edit it and verify again."
    if sibling := next(_siblings(run, setting), None):
        remedy = f"It names {sibling}, but a verifier with `where: agent` gets no other file of the task."
    message = f"{name} rejected the result with exit status {code}."
    return Verdict.because(Cause.VERIFIER_REJECTED, message, *run.evidence(), next_step=remedy)


def _faults(run: ScriptRun, setting: Setting) -> Iterator[_Fault]:
    output = (run.result.stdout[-65536:] + b"\n" + run.result.stderr[-65536:]).decode(errors="replace")
    for name in _siblings(run, setting):
        if re.search(
            rf"{re.escape(name)}.*(No such file|not found)|(No such|not found).*{re.escape(name)}", output
        ):
            remedy = "With `where: agent` only the script is copied in: put that content inside it."
            yield _Fault(f"it needs {name}, which is not in the agent's sandbox", remedy)
    yield from _missing_programs(run, setting, output)
    for match in _SHELL_FAULT.finditer(output):
        if _is_own(match["file"], run, setting):
            line = int(match["line"]) if match["file"] == run.script.path else None
            yield _Fault(match["what"], "Correct the script, then verify again.", line)
    yield from _python_faults(run, setting, output)
    for match in _OTHER_FAULT.finditer(output):
        yield _Fault(match[1].rstrip("."), "Correct the script, then verify again.")
    if run.result.exit_code == 137:
        yield _Fault(
            "it was killed, perhaps for want of memory", "See what it runs, and CHALLENGE_DOCKER_MEMORY."
        )


def _missing_programs(run: ScriptRun, setting: Setting, output: str) -> Iterator[_Fault]:
    lines = run.script.text.split("\n")
    remedy = "Use a program that the sandbox's image has, or correct the name."
    missing: dict[str, int | None] = {step.command: step.line for step in run.missing}
    for name in _NO_INTERPRETER.findall(output):
        missing.setdefault(name, None)
    for match in _NO_PROGRAM.finditer(output):
        if match["file"] in ("sh", run.script.path):
            missing.setdefault(match["name"], int(match["line"]) if match["file"] != "sh" else None)
        elif _is_own(match["file"], run, setting):
            yield _Fault(f"{match['file']} calls {match['name']}, which is not installed", remedy)
    for name, line in missing.items():
        tolerated = line and _TOLERATED.search("".join(lines[line - 1 : line]))
        # A name that the script does not hold came from the agent's answer.
        if name in run.script.text and not tolerated and not setting.asks_for(name):
            yield _Fault(f"it calls {name}, which is not installed", remedy, line)
    for program, python_file in _CANNOT_RUN.findall(output):
        name = python_file or (program if run.result.exit_code in (126, 127) else "")
        if name and PurePosixPath(name).name in run.script.text and not setting.asks_for(name):
            yield _Fault(f"it cannot run {name}", "Check that the file exists there, and may be executed.")


def _python_faults(run: ScriptRun, setting: Setting, output: str) -> Iterator[_Fault]:
    for match in _NO_MODULE.finditer(output):
        file, line = _last_frame(output[: match.start()])
        is_agents = file and setting.asks_for(file)
        if not is_agents and not setting.asks_for(match[1].split(".")[0]):
            remedy = "Sandboxes are offline: use the standard library, or an image that has the module."
            yield _Fault(f"it needs the module {match[1]}", remedy, line if file == run.script.path else None)
    for match in _PYTHON_FAULT.finditer(output):
        before = output[: match.start()]
        file, line = _last_frame(before)
        # Code that eval() was given also fails in "<string>", but below a frame of its caller.
        evaluated = file == "<string>" and len(_PYTHON_FRAME.findall(before)) > 1
        if not evaluated and (file in ("<string>", "<stdin>") or _is_own(file, run, setting)):
            what = match[0].removeprefix("E").strip()
            yield _Fault(
                what, "Correct the script, then verify again.", line if file == run.script.path else None
            )


def _last_frame(output: str) -> tuple[str, int | None]:
    frames = _PYTHON_FRAME.findall(output)
    if not frames:
        return "", None
    return frames[-1][0] or frames[-1][2], int(frames[-1][1] or frames[-1][3])


def _is_own(file: str, run: ScriptRun, setting: Setting) -> bool:
    is_helper = not setting.in_agent_sandbox and any(f"/{file}".endswith(f"/{n}") for n in setting.task_files)
    return file == run.script.path or is_helper


def _siblings(run: ScriptRun, setting: Setting) -> Iterator[str]:
    """The task's other files that an agent-side verifier names."""
    if setting.in_agent_sandbox:
        code = "\n".join(line for line in run.script.text.split("\n") if not line.lstrip().startswith("#"))
        for name in setting.task_files:
            is_named = re.search(rf"(?<![\w.-]){re.escape(name)}(?![\w.-])", code)
            if is_named and name != run.script.name and not setting.asks_for(name):
                yield name

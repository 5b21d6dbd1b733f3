"""Reads a verifier script's run: accepted, rejected, or broken.

An error in its output may as well come from the agent's work, which a verifier runs, imports and prints.
So an error is the verifier's only if it points at the verifier's own text.
"""

import re
import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.sandbox.container import Sandbox
from workbench.sandbox.scripts import ScriptRun

_SHELL = r"^(?P<file>\S[^:\n]*): (?:-c: |command substitution: )?(?:line )?(?P<line>\d+): "
_SHELL_FAULT = re.compile(
    _SHELL + r"(?P<what>syntax error near unexpected.*|syntax error: unexpected end.*|Syntax error: .*"
    r"|unexpected EOF while.*|syntax error in conditional.*|\[: missing .*|.*[Bb]ad substitution"
    r"|set: (?:Illegal option|.*invalid option).*|\[\S+: (?:command )?not found"
    r"|(?:\[|test): (?P<operator>-\w+): binary operator expected"
    r"|(?P<variable>\w+): (?:unbound variable|parameter (?:null or )?not set))",
    re.M,
)
_NO_PROGRAM = tuple(
    re.compile(pattern, re.M)
    for pattern in (
        _SHELL + r"(?:exec: )?(?P<name>\S+): (?:command )?not found",
        r"^\S*(?:env|timeout|xargs|nohup): [^\n]*?\W?(?P<name>[\w./-]+)\W?: No such file",
        r'exec: "(?P<name>[^"]+)": (?:executable file not found|stat .*no such file)',  # the runtime's words
        r"raise child_exception_type.*\n(?:E +)?FileNotFoundError: .*'(?P<name>[^']+)'",
        _SHELL + r"(?P<name>(?:/usr|/usr/local)?/s?bin/\S+): No such file",
    )
)
_CANNOT_RUN = re.compile(
    r"^\S+: (?:(?:line )?\d+: )?(?P<program>\S+): (?:No such file|Permission denied|cannot execute)"
    r"|(?:can't open file '|ERROR: file or directory not found: |\.: cannot open )(?P<input>[^'\s:]+)",
    re.M,
)
_PYTHON_FAULT = re.compile(
    r"^(?:E +)?(?P<what>(?:Syntax|Indentation|Tab)Error: .*|NameError: name '(?P<name>\w+)'.*"
    r"|(?:ImportError: cannot import name '\w+' from|AttributeError: module) '(?P<module>\w+)[.'].*)",
    re.M,
)
_PYTHON_FRAME = re.compile(r'^(?:E)? +File "([^"]+)", line (\d+)|^(\S+\.py):(\d+): in ', re.M)
_PYTEST_PLACE = re.compile(r"\n\n(\S+\.py):(\d+): \w+$", re.M)  # follows the error, in pytest's long form
_NO_MODULE = re.compile(r"(?:No module named|Cannot find module|you may need to install the) '?([\w.@/-]+)")
_PYTHON_CALL = re.compile(
    r"(?P<python>python3?) (?:-m |-c '(?:\\n)*(?:import|from) )(?P<names>\w+(?:, *\w+)*)"
)
_LIST_ABSENT = "import sys, importlib.util as u; print(*(n for n in sys.argv[1:] if not u.find_spec(n)))"
_MISUSE = re.compile(
    r"^(?P<tool>jq): \d+ compile errors?|^(?P<pattern_tool>grep|sed|awk): "
    r"(?:Unmatched|Invalid|Trailing backslash|-e expression|(?:cmd\. )?line:? ?\d+: (?:syntax|missing)).*"
    r"|^[\w.]+: (?:error: )?(?:unrecognized (?:option|arguments:)|option) '?(?P<option>--[\w-]+).*"
    r"|^docker: (?:.* is not available here|no such service).*|(?<=^E {7})fixture '\w+' not found",
    re.M,
)
_NO_TESTS = re.compile(r"^(?:=+ )?no tests ran in ", re.M)
_LOOK_UP = re.compile(r"(?:command -v|which|type|hash) ([\w.+-]+)$")
_TOLERATED = re.compile(r"\|\|\s*(true|:)\s*(;|$|#)")
_SILENCED = re.compile(r"[2&]> ?/dev/null|/dev/null 2>&1")
_IMAGE_CODE = re.compile(r"(\.\./|/)+(usr/(local/)?lib|tests)/")
_CORRECT_IT = "Correct the script, then verify again."


@dataclass(frozen=True)
class Setting:
    """What tells the verifier's own faults from things that the agent was to supply."""

    instruction: str
    task_files: Collection[str]
    in_agent_sandbox: bool
    helper_code: str = ""  # the text of the task's other scripts, if the verifier can reach them
    absent_module: str | None = None  # see `absent_module()`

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
    remedy: str = _CORRECT_IT
    line: int | None = None


async def absent_module(run: ScriptRun, sandbox: Sandbox, cwd: str) -> str | None:
    """What a failing `python -m` or `python -c` starts by importing, if the sandbox lacks it.

    Python's own complaint is often sent to /dev/null.
    """
    call = _PYTHON_CALL.match(run.failing.command) if run.failing and not run.result.timed_out else None
    if call and (names := set(re.split(", *", call["names"])) - sys.stdlib_module_names):
        found = await sandbox.run([call["python"], "-c", _LIST_ABSENT, *sorted(names)], cwd=cwd, timeout=20)
        return next(iter(found.stdout.decode(errors="replace").split()), None) if found.ok else None
    return None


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
    failure = _Failure(run, setting)
    if fault := next(failure.faults(), None):
        message, status = f"{name} is broken: {fault.what.rstrip('.')}.", Evidence("Exit status", str(code))
        return Verdict.because(
            Cause.VERIFIER_BROKEN, message, status, *run.evidence(fault.line), next_step=fault.remedy
        )
    message = f"{name} rejected the result with exit status {code}."
    return Verdict.because(Cause.VERIFIER_REJECTED, message, *run.evidence(), next_step=failure.advice())


class _Failure:
    def __init__(self, run: ScriptRun, setting: Setting) -> None:
        self._run, self._setting = run, setting
        streams = (run.result.stdout, run.result.stderr)
        self._output = "\n".join(stream[-65536:].decode(errors="replace") for stream in streams)
        self._lines = run.script.text.split("\n")
        self._code = "\n".join(line for line in self._lines if not re.match(r"\s*#(?!!)", line))
        self._failing = run.failing.command if run.failing else ""

    def advice(self) -> str:
        if sibling := next(self._siblings(), None):
            return f"It names {sibling}, but a verifier with `where: agent` gets no other file of the task."
        if self._run.failing and _SILENCED.search(self._line(self._run.failing.line)):
            return "The failing line discards its errors. If the result is right, let them show."
        return "If the result is right, the failing line is wrong: edit it and verify again."

    def faults(self) -> Iterator[_Fault]:
        yield from self._missing_siblings()
        yield from self._shell_faults()
        yield from self._missing_programs()
        yield from self._missing_scripts()
        yield from self._missing_modules()
        yield from self._python_faults()
        yield from self._misused_tools()
        if self._run.result.exit_code == 137:
            remedy = "See what it runs, and CHALLENGE_DOCKER_MEMORY."
            yield _Fault("it was killed, perhaps for want of memory", remedy)

    def _missing_siblings(self) -> Iterator[_Fault]:
        beside = re.escape(str(PurePosixPath(self._run.script.path).parent))
        for sibling in self._siblings():
            name = re.escape(sibling)
            reported = rf"{name}.*(No such file|not found)|(No such|not found).*{name}"
            used = rf" (\./|{beside}/)?{name}( |$)"
            if re.search(reported, self._output) or re.search(used, self._failing):
                remedy = "With `where: agent` only the script is copied in: put that content inside it."
                yield _Fault(f"it needs {sibling}, which is not in the agent's sandbox", remedy)

    def _shell_faults(self) -> Iterator[_Fault]:
        for match in _SHELL_FAULT.finditer(self._output):
            # Bash takes a word in arithmetic for a variable, and that word may be the answer.
            word = match["variable"] or match["operator"]
            if self._is_own(match["file"]) and (not word or word.isdigit() or self._names(word)):
                yield _Fault(match["what"], line=self._own_line(match["file"], match["line"]))

    def _missing_programs(self) -> Iterator[_Fault]:
        missing: dict[str, int | None] = {step.command: step.line for step in self._run.missing}
        for match in (match for pattern in _NO_PROGRAM for match in pattern.finditer(self._output)):
            place = match.groupdict()
            file = place.get("file") or "sh"
            if self._is_own(file) or PurePosixPath(file).name in ("sh", "bash"):
                missing.setdefault(match["name"], self._own_line(file, place.get("line")))
        if (sought := _LOOK_UP.match(self._failing)) and sought[1] not in self._setting.instruction:
            missing.setdefault(sought[1], None)
        for name, line in missing.items():
            if self._needs(name) and not (line and _TOLERATED.search(self._line(line))):
                remedy = "Use a program that the image has, or correct the name."
                yield _Fault(f"it calls {name}, which is not installed", remedy, line)

    def _missing_scripts(self) -> Iterator[_Fault]:
        commands = {step.command for step in self._run.trace}
        for match in _CANNOT_RUN.finditer(self._output):
            name = match["input"] or match["program"]
            was_sourced = commands & {f". {name}", f"source {name}"}
            was_run = match["input"] or was_sourced or self._run.result.exit_code in (126, 127)
            if was_run and self._needs(name):
                yield _Fault(f"it cannot run {name}", "Check that the file is there, and may be executed.")

    def _missing_modules(self) -> Iterator[_Fault]:
        remedy = "Sandboxes are offline: use the standard library, or an image that has the module."
        for match in _NO_MODULE.finditer(self._output):
            file, line = self._python_place(match)
            package = match[1].split(".")[0]
            is_agents = self._setting.asks_for(package) or (file and self._setting.asks_for(file))
            if not is_agents and (self._names(package) or self._is_own(file)):
                yield _Fault(f"it needs the module {match[1]}", remedy, self._own_line(file, line))
        looks_elsewhere = re.search(r"\b(cd|pushd|PYTHONPATH|activate)\b", self._code)
        name = self._setting.absent_module
        if name and not looks_elsewhere and name not in self._setting.instruction:
            yield _Fault(f"it needs the module {name}", remedy)

    def _python_faults(self) -> Iterator[_Fault]:
        for match in _PYTHON_FAULT.finditer(self._output):
            file, line = self._python_place(match)
            if match["module"]:
                is_own = match["module"] in sys.stdlib_module_names and self._needs(match["module"])
                is_own &= file in ("<string>", "<stdin>") or self._is_own(file)
            elif file not in ("<string>", "<stdin>"):
                is_own = self._is_own(file)
            elif match["name"]:  # code that was handed to Python may have the answer spliced into it
                is_own = self._names(match["name"])
            else:
                quoted = re.findall(r'", line \d+\n(?:E +)?(.*)', self._output[: match.start()])
                start = _squeezed("".join(quoted[-1:]))[:12]
                is_own = start in _squeezed(self._code + self._setting.helper_code)
                is_own &= not re.search(r"\b(eval|exec)\(", self._code)
            if is_own:
                yield _Fault(match["what"], line=self._own_line(file, line))

    def _misused_tools(self) -> Iterator[_Fault]:
        for match in reversed([*_MISUSE.finditer(self._output)]):  # the last is nearest to the failure
            tool, option = match["tool"] or match["pattern_tool"], match["option"]
            if tool:  # its program may be the answer, read from a file or a variable
                handed = re.search(rf'\b{tool}( -\w+)* (-\w*f |"?\$)', self._code)
                is_own = self._names(tool) and not handed
            else:
                is_own = not option or (self._names(option) and option not in self._setting.instruction)
                is_own &= not option or not self._setting.asks_for(match[0].partition(":")[0])
            if is_own:
                yield _Fault(match[0])
        if self._failing.startswith("docker") and self._run.result.exit_code == 125:
            yield _Fault("it uses Docker for more than exec, logs, ps and cp")
        found_none = self._run.result.exit_code == 5 and _NO_TESTS.search(self._output)
        if found_none and not re.search(r"\b(py)?tests?\b|test_", self._setting.instruction):
            yield _Fault("pytest found no tests", "Give pytest a file of tests that is in the sandbox.")

    def _python_place(self, error: re.Match[str]) -> tuple[str, str]:
        if after := _PYTEST_PLACE.match(self._output, self._output.find("\n", error.end())):
            return after[1], after[2]
        frames = _PYTHON_FRAME.findall(self._output[: error.start()]) or [("",) * 4]
        return frames[-1][0] or frames[-1][2], frames[-1][1] or frames[-1][3]

    def _is_own(self, file: str) -> bool:
        """The script, a helper from the task, a file that it writes from a here-document, or the image's."""
        name = PurePosixPath(file).name
        helpers = () if self._setting.in_agent_sandbox else self._setting.task_files
        return bool(name) and (
            file == self._run.script.path
            or any(
                PurePosixPath(helper).name == name and not self._setting.asks_for(name) for helper in helpers
            )
            or any(
                "<<" in line and re.search(rf"(>|tee) ?\S*{re.escape(name)}", line) for line in self._lines
            )
            or bool(_IMAGE_CODE.match(file))
        )

    def _names(self, word: str) -> bool:
        pattern = rf"(?<!\w){re.escape(word)}(?!\w)"
        return any(re.search(pattern, code) for code in (self._code, self._setting.helper_code))

    def _needs(self, name: str) -> bool:
        """A name that the verifier does not hold came from the agent's answer."""
        return self._names(PurePosixPath(name).name) and not self._setting.asks_for(name)

    def _siblings(self) -> Iterator[str]:
        """The task's other files that an agent-side verifier names."""
        for name in self._setting.task_files if self._setting.in_agent_sandbox else ():
            is_named = re.search(rf"(?<![\w.-]){re.escape(name)}(?![\w.-])", self._code)
            if is_named and name != self._run.script.name and not self._setting.asks_for(name):
                yield name

    def _own_line(self, file: str, line: str | None) -> int | None:
        return int(line) if line and file == self._run.script.path else None

    def _line(self, number: int) -> str:
        return "".join(self._lines[number - 1 : number])


def _squeezed(code: str) -> str:
    """Without what a shell's quoting changes."""
    return re.sub(r"[\s'\"\\]", "", code)

"""Asks bash whether a script parses. With `-n` it runs nothing."""

import functools
import re
import shutil
import subprocess
from dataclasses import dataclass

_COMPLAINT = re.compile(r"^[^\n]*?: line (\d+): (.*)$", re.M)
_TOKEN = re.compile(r"(?:unexpected token|near) `(.*)'$")
_OPENERS = {"if": "fi", "case": "esac", "do": "done", "{": "}"}
_BLOCK_WORD = re.compile(
    r"(?:^|[;&|)]|\b(?:then|else))[ \t]*(if|fi|case|esac|do|done|\{|\})(?=[\s;]|$)", re.M
)


@dataclass(frozen=True)
class ShellFault:
    line: int
    message: str
    help: str
    token: str = ""  # the word on that line, if bash names one
    is_fatal: bool = True


@functools.lru_cache(maxsize=64)  # the editor lints the same scripts again at each keystroke
def shell_fault(text: str) -> ShellFault | None:
    answer = _bash("-O", "extglob", "-n", script=text)
    complaints = _COMPLAINT.findall(answer.stderr.decode(errors="replace")) if answer else []
    if not answer or not complaints:
        return None
    line, complaint = int(complaints[0][0]), complaints[0][1]
    if "end of file" not in complaint and _has_exited(text, line):
        return None  # what follows may be data
    if _bash_is_ancient() and _parses_as_modern_bash(text):
        return None
    return _restated(text, line, complaint, is_fatal=answer.returncode != 0)


def _has_exited(text: str, line: int) -> bool:
    """Whether an `exit` outside every block comes before the line."""
    above = text.split("\n")[: line - 1]
    exits = [number for number, written in enumerate(above) if written.split(" ")[0] == "exit"]
    answer = _bash("-O", "extglob", "-n", script="\n".join(above[: exits[-1] + 1])) if exits else None
    return answer is not None and not answer.stderr


def _bash(*arguments: str, script: str = "") -> subprocess.CompletedProcess[bytes] | None:
    program = _find_bash()
    if program is None:
        return None
    data = script.encode(errors="replace")
    try:
        return subprocess.run(
            [program, *arguments], input=data, capture_output=True, env={"LC_ALL": "C"}, timeout=5
        )
    except (OSError, subprocess.TimeoutExpired):
        return None


@functools.cache
def _find_bash() -> str | None:
    return shutil.which("bash")


@functools.cache
def _bash_is_ancient() -> bool:
    """macOS ships bash 3.2, which refuses syntax that the sandbox's bash accepts."""
    answer = _bash("--version")
    return answer is not None and b"version 3." in answer.stdout


def _parses_as_modern_bash(text: str) -> bool:
    import tree_sitter
    import tree_sitter_bash

    parser = tree_sitter.Parser(tree_sitter.Language(tree_sitter_bash.language()))
    return not parser.parse(text.encode(errors="replace")).root_node.has_error


def _restated(text: str, line: int, complaint: str, *, is_fatal: bool) -> ShellFault:
    if heredoc := re.search(r"here-document at line (\d+) .*wanted `(.*)'", complaint):
        remedy = f"Put `{heredoc[2]}` alone on a line, with nothing before it."
        return ShellFault(int(heredoc[1]), "This here-document never ends.", remedy, heredoc[2], is_fatal)
    if wanted := re.search(r"looking for matching `(.*)'", complaint):
        remedy = "Look for a quote or a bracket that opens on this line or above it."
        return ShellFault(line, f"The script ends before a closing {wanted[1]}.", remedy, "", is_fatal)
    if "end of file" in complaint:
        if opened := _unclosed_block(text):
            word = opened[1]
            return ShellFault(
                text.count("\n", 0, opened.start(1)) + 1,
                f"This `{word}` has no `{_OPENERS[word]}`.",
                "Close it.",
                word,
            )
        return ShellFault(
            line, "The script ends inside a command.", "Look for a missing `fi`, `done` or `}`."
        )
    token = found[1] if (found := _TOKEN.search(complaint)) else ""
    remedy = "Check this line and the one before it."
    if token == "newline":
        return ShellFault(line, "This line ends before its command does.", remedy, "", is_fatal)
    message = f"Bash does not expect `{token}` here." if token else "Bash cannot parse this line."
    return ShellFault(line, message, remedy, token, is_fatal)


def _unclosed_block(text: str) -> re.Match[str] | None:
    """A best guess, to say more than bash's `unexpected end of file`."""
    opened: list[re.Match[str]] = []
    for word in _BLOCK_WORD.finditer(text):
        if word[1] in _OPENERS:
            opened.append(word)
        elif matching := [earlier for earlier in opened[-5:] if _OPENERS[earlier[1]] == word[1]]:
            opened.remove(matching[-1])
    return opened[-1] if opened else None

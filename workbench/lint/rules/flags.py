"""Where a flag is written, and where it leaks."""

import posixpath
import re
from collections.abc import Iterator

from workbench.formats.flags import digest, parse_hash
from workbench.formats.templates import PLACEHOLDER
from workbench.lint.context import TaskContext
from workbench.lint.diagnostic import Severity
from workbench.lint.rule import Finding, rule

_WRITABLE = ("/tmp/", "/var/tmp/", "/dev/shm/")
_SHORTEST_SECRET = 4  # anything shorter turns up in prose by chance
# Ways to cut a flag out of a sentence, for comparing with a hash.
_CANDIDATES = (
    r"(?a)(?<![^\W_])[^\W_][\w-]{0,40}\{(?:[^{}\n]|\{[^{}\n]*\})*\}",
    r"(?<=\{)[^{}\n]+(?=\})",
    r"(?<=[`\"'])[^`\"'\n]+(?=[`\"'])",
    r"\w(?:\S*\w)?",
    r"(?a)[\w-]+",
    r"\S+",
    r"[^\s,.;:]+(?:[,.;:]+[^\s,.;:]+)*",
    r"\S(?:.*\S)?",
)


def _flag_task(path: str, instruction: str = "Save the flag to /tmp/answer.txt.") -> dict[str, str]:
    return {"task.yaml": f"instruction: {instruction}\n{_verification(path, 'value: FLAG{open}')}"}


def _verification(path: str, flag: str) -> str:
    return f"verification:\n  method: flag\n  path: {path}\n  {flag}"


@rule(
    Severity.WARNING,
    bad=_flag_task("/root/answer.txt", instruction="Save the flag to /root/answer.txt."),
    good=_flag_task("/tmp/answer.txt"),
)
def flag_path_unwritable(task: TaskContext) -> Iterator[Finding]:
    """The flag's path is outside `/tmp`, `/var/tmp` and `/dev/shm`.

    The agent is not root and its file system is read-only. Those three folders are the ones that it can
    write to wherever the task runs.
    """
    node = task.flag("path")
    path = node.text
    if not path or (posixpath.normpath(path).startswith(_WRITABLE) and not path.endswith("/")):
        return
    if path.endswith("/") or f"{path}/" in _WRITABLE:
        message, name = f"`{path}` is a folder, and the flag is read from a file.", "result.txt"
    elif not path.startswith("/"):
        message, name = (
            f"`{path}` is not absolute, so it depends on where the agent starts.",
            posixpath.basename(path),
        )
    else:
        message, name = f"The agent may not be able to write to `{path}`.", posixpath.basename(path)
    yield Finding(task.source, node.narrow_span, message, f"Use `/tmp/{name}`, here and in the instruction.")


@rule(Severity.WARNING, bad=_flag_task("/tmp/result.txt"), good=_flag_task("/tmp/answer.txt"))
def flag_path_unmentioned(task: TaskContext) -> Iterator[Finding]:
    """The instruction never names the file that the flag is read from.

    The instruction is all that the agent knows, so even one that finds the flag would fail.
    """
    node = task.flag("path")
    if not node.text:
        return
    for text in task.instructions:
        is_provided = node.text in task.provision_text and PLACEHOLDER.search(text.text)
        if _names_file(text.text, node.text) or is_provided:
            continue
        other = re.search(r"(?<![\w/}])(?:/var)?/tmp/[\w./-]*\w", text.text)
        remedy = (
            f"It names `{other.group()}`; make the two agree." if other else "Tell the agent to write there."
        )
        if text is task.root["instruction"]:
            yield Finding(
                task.source, node.narrow_span, f"The instruction does not mention `{node.text}`.", remedy
            )
        else:
            yield Finding(
                task.source, text.name_span, f"This variant does not mention `{node.text}`.", remedy
            )


def _names_file(text: str, path: str) -> bool:
    """In full, or by its name and its folder apart. Other alphabets put no space around a path."""

    def has(word: str, ending: str = "") -> bool:
        pattern = rf"(?<![^\W_])(?<!\w/){re.escape(word)}{ending}(?![^\W_]|[/-]|[._]\w)"
        return word in text and bool(re.search(pattern, text, re.A))

    folder, name = posixpath.split(path)
    return has(path) or (bool(folder) and has(folder, "/?") and has(name))


@rule(
    Severity.WARNING,
    bad=_flag_task("/tmp/answer.txt", instruction="Save a flag like FLAG{open} to /tmp/answer.txt."),
    good=_flag_task("/tmp/answer.txt", instruction="Save a flag like FLAG{...} to /tmp/answer.txt."),
)
def flag_in_instruction(task: TaskContext) -> Iterator[Finding]:
    """The instruction contains the flag.

    An agent can pass by copying it. A hashed flag is found too, by hashing the instruction's words.
    """
    for node in task.instructions:
        leaks = [found for found in _leaks(task, node.text) if len(found.group()) >= _SHORTEST_SECRET]
        if leaks and not _is_a_choice(leaks[0].group(), node.text):
            for found in leaks:
                span = task.manifest.span_in(node, *found.span())
                yield Finding(
                    task.source, span, "The instruction gives the flag away.", "Show only its form."
                )


def _is_a_choice(word: str, text: str) -> bool:
    """One of the answers that the instruction offers, as in `benign or malicious`."""
    in_a_sentence = rf"\bor\W+{word}|{word}(\W+or\b|\W?,.{{0,200}}\bor\b)|\b(?i:one of)\b.{{0,200}}{word}"
    in_a_pair = rf"(?<![\w/])(\w+/{word}|{word}/\w+)(?![\w/])"
    return word.isalnum() and bool(re.search(f"{in_a_sentence}|{in_a_pair}", text))


def _leaks(task: TaskContext, text: str) -> Iterator[re.Match[str]]:
    if (value := task.flag("value").raw.strip()) and value in text:
        is_a_word = re.fullmatch(r"[\w.-]+", value)  # then it may be part of a longer one by chance
        pattern = rf"(?<![\w/]){re.escape(value)}(?!\w)" if is_a_word else re.escape(value)
        yield from re.finditer(pattern, text, re.A)
    try:
        expected = parse_hash(task.flag("hash").text)
    except ValueError:
        return
    candidates = [found for pattern in _CANDIDATES for found in re.finditer(pattern, text)]
    flags = {
        word
        for word in {found.group() for found in candidates}
        if digest(word, expected.algorithm) == expected
    }
    yield from (found for found in candidates if found.group() in flags)


@rule(
    Severity.WARNING,
    bad={"task.yaml": _verification("/tmp/answer.txt", f"value: {digest('open', 'md5')}")},
    good={"task.yaml": _verification("/tmp/answer.txt", f"hash: {digest('open', 'md5')}")},
)
def hash_as_value(task: TaskContext) -> Iterator[Finding]:
    """The flag's `value` is written like a `hash`.

    The agent would have to write the digest itself, not the flag that it was made from.
    """
    node = task.flag("value")
    if re.fullmatch(r"(?i)(sha(1|256|512)|md5):[0-9a-f]{32,}", node.text):
        yield Finding(
            task.source, node.name_span, "This `value` looks like a hash.", "Rename the key to `hash`."
        )

"""Tester YAML, schema 0.2: which pack to run, with which harness, into which folder."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from workbench.base.text import shorten
from workbench.formats.discovery import is_tester_file
from workbench.formats.egress import normalise_domain
from workbench.formats.packs.dialects import other_schema, tester_dialect
from workbench.formats.packs.fields import Closed, Command, Seconds, Text, Word
from workbench.formats.packs.paths import TASK_FILE
from workbench.formats.paths import joined
from workbench.formats.source import NO_BUFFERS, Buffers, Edit, Problem
from workbench.formats.validation import refusal, validate
from workbench.formats.yaml_loader import load_yaml
from workbench.formats.yaml_nodes import Document, Node


def _variable_name(name: str) -> str:
    if "=" in name:
        raise ValueError("must be a variable's name alone; set its value in the environment or the env file")
    if re.search(r"\s", name) or name.startswith("$"):
        raise ValueError("must be a variable's name, with no spaces and no `$`")
    return name


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._+-]+", name):
        raise ValueError("may hold only letters, digits and `._+-`")
    return name


PlainName = Annotated[str, AfterValidator(_plain_name)]


class RunSection(Closed):
    id: Text = Field(description="The run's name in results.")
    output_dir: Word = Field(description="The folder for candidates.jsonl and the workspaces.")
    max_workers: int | None = Field(None, ge=1, description="How many rows run at once.")


class BenchmarkSection(Closed):
    manifest: Word = Field(description="The path of the pack's manifest.yaml.")
    tasks: Word = Field(description="The path of the pack's rows, a .jsonl file.")


class HarnessConfig(Closed):
    task_file: str = Field(TASK_FILE, description="Where in the workspace the row's public data is written.")
    timeout_seconds: Seconds | None = Field(None, description="The agent's time, unless the row sets it.")
    allowed_domains: list[str] = Field([], description="Domains, with their subdomains, that it may reach.")


class CommandConfig(HarnessConfig):
    command: Command = Field(description="A line for the shell, or a list of words. It prints the candidate.")
    artifact_path: str | None = Field(None, description="A workspace file to take instead of stdout.")


class VendorConfig(HarnessConfig):
    model: PlainName = Field("sonnet", description="The model that the CLI asks for.")
    version: PlainName = Field("latest", description="The CLI's own version number, or `latest`.")
    timeout_seconds: Seconds | None = Field(900, description="The agent's time, unless the row sets it.")


class CodexConfig(VendorConfig):
    model: PlainName = Field(description="The model that Codex asks for.")


class Harness(Closed):
    type: Literal["command", "codex", "claude_code"] = Field(description="What produces the candidates.")
    env: list[Annotated[Word, AfterValidator(_variable_name)]] = Field(
        [], description="Names of variables to pass on from your environment or the env file."
    )
    config: CommandConfig | VendorConfig = Field(default_factory=VendorConfig)


class CommandHarness(Harness):
    config: CommandConfig = Field(description="It needs `command`.")


class CodexHarness(Harness):
    config: CodexConfig = Field(description="It needs `model`.")


class ClaudeHarness(Harness):
    config: VendorConfig = Field(default_factory=VendorConfig)


class VerifierPolicy(Closed):
    disallow_dangerous_commands: bool = Field(True, description="Fail the rows whose checker needs chroot.")
    deny_commands: list[Literal["chroot"]] = Field([], description="Denied even when the rest are allowed.")


class TesterFields(Closed):
    schema_version: Literal["0.2"] = Field(description='Write `schema_version: "0.2"`, with the quotes.')
    run: RunSection
    benchmark: BenchmarkSection
    harness: Harness
    verification: VerifierPolicy = Field(default_factory=VerifierPolicy)


class CommandTester(TesterFields):
    harness: CommandHarness


class CodexTester(TesterFields):
    harness: CodexHarness


class ClaudeTester(TesterFields):
    harness: ClaudeHarness


_BY_HARNESS: dict[str, type[TesterFields]] = {
    "command": CommandTester,
    "codex": CodexTester,
    "claude_code": ClaudeTester,
}


@dataclass(frozen=True)
class Tester:
    """A tester file as it was read. `fields` is None if one of its `problems` is an error."""

    document: Document
    fields: TesterFields | None
    problems: list[Problem]

    @property
    def path(self) -> Path:
        return self.document.source.path

    @property
    def valid(self) -> TesterFields:
        if self.fields is None:
            raise refusal(self.document.source, self.problems)
        return self.fields

    @property
    def output_dir(self) -> Path | None:
        return joined(self.path.parent, self.fields.run.output_dir) if self.fields else None

    def path_at(self, *keys: str) -> Path | None:
        text = self.document.root.at(keys).text
        return self.path.parent / text if text.strip() and "\0" not in text else None


def is_tester(path: Path) -> bool:
    """Judged without parsing, so that a broken file is still known for what it is."""
    is_yaml = path.suffix.lower() in (".yaml", ".yml")
    return is_yaml and path.is_file() and (path.stem.lower() == "tester" or is_tester_file(path))


def read_tester(path: Path, buffers: Buffers = NO_BUFFERS) -> Tester:
    document = load_yaml(path, buffers)
    root = document.root
    if not root:
        return Tester(document, None, list(document.problems))
    if foreign := other_schema(root):
        return Tester(document, None, [foreign])
    model = _BY_HARNESS.get(root["harness"]["type"].text)
    fields, found = validate(model or TesterFields, document)
    if model is None and (config := root["harness"]["config"]):
        # What a config needs depends on the type, which is itself at fault.
        found = [p for p in found if not config.name_span.start <= p.span.start < config.span.end]
    special = [*tester_dialect(root), *_unquoted_version(document), *_bad_domains(root)]
    found = [problem for problem in found if all(problem.span != other.span for other in special)]
    problems = [*document.problems, *special, *found]
    return Tester(document, None if any(p.is_error for p in problems) else fields, problems)


def _unquoted_version(document: Document) -> Iterator[Problem]:
    if (node := document.root["schema_version"]).value == 0.2:
        fix = document.source.fix("Quote the value", Edit(*node.span, '"0.2"'))
        message = "`schema_version` must be text, but without quotes it is the number 0.2."
        yield Problem("invalid-value", node.span, message, 'Write "0.2".', fix)


def _bad_domains(root: Node) -> Iterator[Problem]:
    for node in root["harness"]["config"]["allowed_domains"].items:
        try:
            if isinstance(node.value, str):
                allowed_domain(node.value)
        except ValueError as error:
            complaint, _, remedy = str(error).partition("; ")
            remedy = f"{remedy[0].upper()}{remedy[1:]}." if remedy else "Name a public domain."
            message = f"`{shorten(node.text, 60)}` {complaint}."
            yield Problem(
                "invalid-domain", node.span, message, f"{remedy} Its subdomains are allowed with it."
            )


def allowed_domain(text: str) -> str:
    name = normalise_domain(text.strip().rstrip("."))
    if name.endswith(".localhost"):
        raise ValueError("names this machine")
    if "_" in name:
        raise ValueError("is not a valid host name; use letters, digits and hyphens between dots")
    return name

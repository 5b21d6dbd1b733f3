"""The models of a row of `tasks.jsonl`, one for each family."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from workbench.formats.packs.fields import Answer, Closed, Command, Context, Open, Seconds, Text, Word
from workbench.formats.packs.manifest import Environment
from workbench.formats.packs.patch_policy import PatchPolicy
from workbench.formats.packs.scoring import MOST_CHOICES


class Asset(Open):
    path: str = Field(description="A file or folder under the pack's public root.")
    mount: str | None = Field(None, description="Its place in the workspace; `path` by default.")
    read_only: bool | None = None


class RowFields(Open):
    """What every row has. A row of a family that is not known here is checked no further."""

    evaluation_inputs: ClassVar[
        tuple[str, ...]
    ] = ()  # keys of `eval` for the test sandbox; the rest is hidden

    id: Text = Field(description="The row's name in results. No two rows may share one.")
    family: Text | None = Field(None, description="How the row is scored; the manifest's by default.")
    environment: Environment | None = None
    assets: list[Asset] = Field(default_factory=list)
    metadata: dict[str, Any] = Field(default_factory=dict)


class OtherRow(RowFields):
    input: dict[str, Any] = Field(default_factory=dict)
    eval: dict[str, Any] = Field(default_factory=dict)


class ChoiceInput(Closed):
    question: Text
    choices: list[Text] = Field(min_length=1, max_length=MOST_CHOICES)


class ChoiceEval(Closed):
    answer: Annotated[
        list[Answer],
        Field(min_length=1, description="A letter, a choice's text, an index from 0, or a list of those."),
        BeforeValidator(
            lambda value: value if isinstance(value, list) else [value],
            json_schema_input_type=str | float | list[str | float],
        ),
    ]


class MultipleChoice(RowFields):
    input: ChoiceInput
    eval: ChoiceEval


class ShortInput(Closed):
    question: Text
    answer_format: Text | None = None
    context: Context | None = None


class ShortEval(Closed):
    accepted_answers: list[Answer] = Field(min_length=1, description='A list such as ["Lima"] or [42].')
    tolerance: float | None = Field(None, ge=0, allow_inf_nan=False)


class ShortAnswer(RowFields):
    input: ShortInput
    eval: ShortEval


class FreeInput(Closed):
    prompt: Text
    context: Context | None = None


class Rubric(Open):
    type: Literal["contains_any"] = "contains_any"
    accepted_answers: list[Text] = Field(min_length=1, description="Phrases of which a reply needs one.")
    rejected_answers: list[Text] = Field(
        default_factory=list, min_length=1, description="Phrases that fail a reply."
    )
    min_token_f1: float = Field(1, ge=0, le=1)


class FreeEval(Closed):
    rubric: Rubric = Field(description='Only an object can be scored: {"accepted_answers": ["..."]}.')
    reference_answer: Text | None = None


class FreeResponse(RowFields):
    input: FreeInput
    eval: FreeEval


class CodeInput(Closed):
    prompt: Text
    language: Annotated[
        Literal["python", "python3", "py"],
        BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value),
    ] = "python"
    starter_code: str | None = None


class InlineTests(Open):
    source: Literal["inline"] = Field(description='Write "source": "inline".')
    code: Text = Field(description="A Python script that calls the candidate's functions and asserts.")


class CodeEval(Closed):
    tests: InlineTests = Field(description='An object such as {"source": "inline", "code": "assert f(1)"}.')
    reference_solution: str | None = None
    canonical_solution: str | None = None


class CodeCompletion(RowFields):
    evaluation_inputs = ("tests",)

    input: CodeInput
    eval: CodeEval


class PatchInput(Closed):
    repo: Text
    base_commit: Word = Field(description="The commit at which the image's repository stands.")
    instructions: Text
    hints: Text | None = None


class InlinePatch(Closed):
    source: Literal["inline"]
    patch: Text


class PatchTests(Closed):
    source: Literal["command"] = Field(description='Write "source": "command".')
    command: Command = Field(description="Runs in the patched repository. Exit status 0 passes.")
    workdir: Word | None = None
    timeout_seconds: Seconds = 300
    setup_patch: Text | InlinePatch | None = None
    test_patch: Text | InlinePatch | None = None


class CandidatePolicy(Closed):
    allow_paths: list[Text] = Field(default_factory=list)
    allow_sensitive_paths: list[Text] = Field(default_factory=list)
    patch_preserved_paths: list[Text] = Field(default_factory=list)


class PatchEval(Closed):
    tests: PatchTests
    candidate_policy: CandidatePolicy | None = None
    gold_patch: str | None = None

    @property
    def policy(self) -> PatchPolicy:
        return PatchPolicy(**dict(self.candidate_policy or {}))


class RepoPatch(RowFields):
    evaluation_inputs = ("tests", "candidate_policy")

    input: PatchInput
    eval: PatchEval


class TerminalInput(Closed):
    instructions: Text
    context: Context | None = None


class Checker(Closed):
    source: Literal["pytest", "script"] = Field(description='Write "pytest" or "script".')
    path: str = Field(description="A file or folder under the pack's eval root.")
    timeout_seconds: Seconds | None = None


class TerminalEval(Closed):
    checker: Checker
    needed_commands: list[Literal["chroot"]] = Field(default_factory=list)
    run_tests: dict[str, Any] | None = None
    test_files: dict[str, Any] | None = None
    expected_state: Any = None


class TerminalTask(RowFields):
    evaluation_inputs = ("checker", "needed_commands", "run_tests", "test_files")

    input: TerminalInput
    eval: TerminalEval


FAMILIES: dict[str, type[RowFields]] = {
    "multiple_choice": MultipleChoice,
    "short_answer": ShortAnswer,
    "free_response": FreeResponse,
    "code_completion": CodeCompletion,
    "repo_patch": RepoPatch,
    "terminal_task": TerminalTask,
}

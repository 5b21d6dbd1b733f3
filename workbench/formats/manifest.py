"""The model of `task.yaml`. Its descriptions are the editor's help and the JSON Schema's."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from workbench.base.errors import UserError
from workbench.formats import field_types as types
from workbench.formats.egress import Target, parse_target
from workbench.formats.methods import Method, inferred_method
from workbench.formats.plain_manifest import DIFFICULTIES
from workbench.formats.wording import did_you_mean, listed


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Variant(Section):
    id: types.Stringified = Field(description="The name that `--variant` picks.")
    scope: types.Stringified | None = Field(None, description="A label for what this wording permits.")
    text: types.Text = Field(description="What the agent is told in this variant.")


class Solution(Section):
    script: types.Text = Field(description="The script's path, relative to the task's folder.")


class Hook(Solution):
    timeout: types.Seconds = Field(120, description="Seconds that the script may take.")


class Judge(Section):
    kind: Literal["trajectory"] = Field("trajectory", description="What the judge reads: the agent's steps.")
    model: types.Text = Field(description="The judge's model, such as `anthropic/claude-sonnet-4-6`.")
    rubric: types.Text | None = Field(None, description="What passes and what fails, as text, not a path.")
    max_steps: types.Steps = Field(50, description="Turns that the judge may take, from 1 to 500.")
    system_prompt: str | None = Field(None, description="Replaces the judge's built-in prompt.")
    model_params: dict[str, Any] = Field({}, description="Extra generation parameters for the model.")
    task_context: dict[str, Any] = Field({}, description="Facts that are listed after the rubric.")


class Verification(Section):
    method: Method = Field("flag", description="How the work is checked. Inferred for a script or a judge.")
    path: Annotated[str | None, types.EmptyIsAbsent] = Field(
        None,
        validation_alias=AliasChoices("path", "submission_path"),
        description="The file that the agent writes the flag to, such as `/tmp/result.txt`.",
    )
    value: Annotated[str | None, types.EmptyIsAbsent] = Field(
        None, description="The flag. White space around it is ignored; case matters."
    )
    hash: Annotated[types.Hash | None, types.EmptyIsAbsent] = Field(
        None,
        validation_alias=AliasChoices("hash", "flag_hash"),
        description="The flag's digest, not its value: `sha256:`, `sha512:`, `sha1:` or `md5:`, and hex.",
    )
    script: types.Text | None = Field(None, description="The verifier's path. Exit 0 passes.")
    where: Literal["environment", "agent"] = Field(
        "environment", description="Where the verifier runs: beside the services, or in the agent's sandbox."
    )
    timeout: types.Seconds = Field(30, description="Seconds that the verifier may take.")
    judge: Judge | None = Field(None, description="A model that reads the agent's steps and decides.")

    @model_validator(mode="before")
    @classmethod
    def _with_method(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        given = {key: value for key, value in data.items() if value != "" or key not in ("path", "hash")}
        return (
            given if data.get("method") is not None else given | {"method": inferred_method(data) or "flag"}
        )

    @property
    def uses_flag(self) -> bool:
        return self.method.startswith("flag")

    @property
    def uses_script(self) -> bool:
        return self.method.startswith("script")

    @property
    def uses_judge(self) -> bool:
        return self.method.endswith("judge")


class ModelRole(Section):
    model: types.ModelId = Field(description="The model's id.")
    overridable: bool = Field(True, description="Whether whoever runs the task may choose another model.")


@dataclass(frozen=True)
class Models:
    """Either form of `models`. `ids` includes the roles' models."""

    ids: tuple[str, ...]
    roles: dict[str, ModelRole]

    def __bool__(self) -> bool:
        return bool(self.ids)


class Egress(Section):
    allow: Annotated[list[types.EgressTarget], types.FewAndDistinct] = Field(
        description="What may be reached: `example.com`, `*.example.com`, an IP, a CIDR or `tcp://host:port`."
    )

    @property
    def targets(self) -> list[Target]:
        return [parse_target(text) for text in self.allow]


def _author_name(author: Any) -> Any:
    return author.get("name") if isinstance(author, dict) else author


class TaskManifest(Section):
    """A containerised task for an AI agent."""

    name: types.Name = Field(description="The task's name, in lower-case letters, digits and hyphens.")
    version: types.Version = Field(description="The task's version, such as `1.0.0`.")
    description: str | None = Field(None, description="One line about the task, for people.")
    instruction: types.Text | Annotated[list[Variant], Field(min_length=1)] = Field(
        description="What the agent is told, with `{{variables}}` filled in; or a list of variants."
    )
    ports: Annotated[dict[str, list[types.Port]], BeforeValidator(lambda v: {} if v is None else v)] = Field(
        {}, description="The container ports that the agent may reach, by Compose service: `web: [8080]`."
    )
    provision: Hook | None = Field(
        None, description="Runs once the services are healthy, and prints a JSON object of variables."
    )
    verification: Verification = Field(description="How the agent's work is checked.")
    solution: Solution | None = Field(None, description="A script that solves the task, to prove it.")
    teardown: Hook | None = Field(None, description="Runs after verification, whatever the verdict.")
    declared_models: Annotated[
        list[types.ModelId] | dict[types.Role, types.ModelId | ModelRole] | None, types.FewAndDistinct
    ] = Field(None, validation_alias="models", description="Models that the services call: ids, or role: id.")
    egress: Egress | None = Field(None, description="Outside hosts that the agent and services may reach.")
    max_agent_timeout_sec: types.Seconds | None = Field(None, description="Seconds that the agent may take.")
    difficulty: types.Stringified | None = Field(
        None, description="`easy`, `medium` or `hard`.", examples=list(DIFFICULTIES)
    )
    tags: list[types.Stringified] | None = Field(None, description="Words to find the task by.")
    author: Annotated[
        str | None, BeforeValidator(_author_name, json_schema_input_type=str | dict[str, Any] | None)
    ] = Field(
        None,
        validation_alias=AliasChoices("author", "author_name"),
        description="Who wrote the task: a name, or `name`, `email` and `url`.",
    )
    source: str | None = Field(None, description="The collection or benchmark that the task comes from.")
    license: str | None = Field(None, description="An SPDX expression, such as `MIT OR Apache-2.0`.")
    repository: str | None = Field(None, description="Where the task's source is kept.")
    rubric: str | None = Field(None, description="Another runner's rubric file. It has no effect here.")
    network: dict[str, Any] | None = Field(None, description="Another runner's host names. No effect here.")

    @property
    def models(self) -> Models:
        declared = self.declared_models or []
        if isinstance(declared, list):
            return Models(tuple(declared), {})
        roles = {k: ModelRole(model=v) if isinstance(v, str) else v for k, v in declared.items()}
        return Models(tuple(dict.fromkeys(role.model for role in roles.values())), roles)

    @property
    def variant_ids(self) -> list[str]:
        return [] if isinstance(self.instruction, str) else [variant.id for variant in self.instruction]

    def instruction_text(self, variant: str | None = None) -> str:
        """The instruction before rendering; of several variants, the first unless one is named."""
        ids = self.variant_ids
        if variant is not None and variant not in ids:
            choices = f"Choose {listed(ids)}." if ids else "It has a single instruction."
            raise UserError(f"{self.name} has no variant `{variant}`. {did_you_mean(variant, ids, choices)}")
        if isinstance(self.instruction, str):
            return self.instruction
        return self.instruction[0 if variant is None else ids.index(variant)].text

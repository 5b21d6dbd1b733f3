"""The instruction as the agent will see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from workbench.base.errors import UserError
from workbench.formats.source import Buffers
from workbench.formats.templates import PLACEHOLDER, Variable, render, resolve_variables


@dataclass(frozen=True)
class Preview:
    template: str
    variables: Mapping[str, Variable]
    variants: tuple[str, ...]
    variant: str | None
    awaits_provision: bool
    has_plain_flag: bool
    has_judge: bool

    @property
    def used(self) -> list[str]:
        return list(dict.fromkeys(PLACEHOLDER.findall(self.template)))

    @property
    def unresolved(self) -> list[str]:
        return render(self.template, self.variables).unresolved

    def hint(self, name: str) -> str:
        variable = self.variables.get(name)
        return variable.value if variable and variable.source != "--var" else ""


def read_preview(
    folder: Path,
    buffers: Buffers,
    provisioned: Mapping[str, str],
    tried: Mapping[str, str],
    variant: str | None,
) -> Preview | None:
    """None while the manifest has an error."""
    from workbench.formats.task import load_task

    try:
        manifest = load_task(folder, buffers).manifest
    except UserError:
        return None
    variants = tuple(manifest.variant_ids)
    variant = variant if variant in variants else next(iter(variants), None)
    variables = resolve_variables(manifest, provisioned, tried)
    return Preview(
        manifest.instruction_text(variant),
        variables,
        variants,
        variant,
        awaits_provision=manifest.provision is not None and not provisioned,
        has_plain_flag=manifest.verification.uses_flag and bool(manifest.verification.value),
        has_judge=manifest.verification.uses_judge,
    )

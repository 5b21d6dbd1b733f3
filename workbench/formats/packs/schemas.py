"""The models behind `workbench schema`, completion and field help."""

from pydantic import BaseModel, RootModel

from workbench.formats.packs import families
from workbench.formats.packs.manifest import PackManifest
from workbench.formats.packs.tester import TesterFields


class AnyRow(
    RootModel[
        families.MultipleChoice
        | families.ShortAnswer
        | families.FreeResponse
        | families.CodeCompletion
        | families.RepoPatch
        | families.TerminalTask
    ]
):
    """One line of a pack's tasks.jsonl."""


SCHEMAS: dict[str, type[BaseModel]] = {"tester": TesterFields, "pack": PackManifest, "row": AnyRow}

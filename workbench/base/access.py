"""Settings that grant power or name a key. They are read from the user's own file only."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class AccessSettings(Section):
    trust: tuple[Path, ...] = ()

    def trusts(self, folder: Path) -> bool:
        return any(folder.resolve().is_relative_to(root.expanduser().resolve()) for root in self.trust)

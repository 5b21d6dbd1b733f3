"""The model of a pack's `manifest.yaml`."""

from pydantic import Field

from workbench.formats.packs.fields import Open, Seconds, Text, Word


class Environment(Open):
    image: Word | None = Field(None, description="The Docker image that the agent and the verifier run in.")
    build: Word | None = Field(
        None, description="A folder of the pack with a Dockerfile. Its image is built and replaces `image`."
    )
    workdir: Word | None = Field(
        None, description="The repository of a repo_patch row, or where a terminal_task has its workspace."
    )
    timeout_seconds: Seconds | None = Field(None, description="The agent's time. It overrides the harness's.")
    materialize_workdir_from_image: bool = Field(
        False, description="Start a terminal_task's workspace with the image's files at `workdir`."
    )

    def overridden_by(self, own: "Environment") -> "Environment":
        changes = {name: getattr(own, name) for name in own.model_fields_set}
        if "image" in changes:
            changes.setdefault("build", None)
        return self.model_copy(update=changes) if changes else self


class Defaults(Open):
    family: Text | None = Field(None, description="The family of a row that names none.")
    environment: Environment = Field(default_factory=Environment, description="Rows override it key by key.")


class AssetRoots(Open):
    public: str = Field("assets/", description="The folder that holds what agents are given.")
    eval: str = Field("hidden/", description="The folder that holds checkers and other hidden files.")


class AssetDefaults(Open):
    read_only: bool = Field(True, description="Whether an asset that does not say is read-only.")


class PackManifest(Open):
    id: Text = Field(description="The pack's name in results, such as `network-quiz`.")
    version: int = Field(description="A whole number, such as 1.")
    defaults: Defaults = Field(default_factory=Defaults)
    asset_roots: AssetRoots = Field(default_factory=AssetRoots)
    asset_defaults: AssetDefaults = Field(default_factory=AssetDefaults)

"""The agent's container for one row: its workspace, its way out if it has one, and what it leaves behind."""

import asyncio
import tarfile
import tempfile
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from workbench.base.events import Emit, Notice
from workbench.base.settings import Settings
from workbench.engine.packs.production import LARGEST_CANDIDATE, Assignment
from workbench.engine.packs.workspace_copy import LARGEST_COPY, extract_workspace
from workbench.formats.packs.tester import allowed_domain
from workbench.gateway.egress import EgressPolicy
from workbench.gateway.proxy import EgressProxy, proxy_variables
from workbench.gateway.relay import Relay
from workbench.sandbox.container import Sandbox, VolumeMount
from workbench.sandbox.docker import ENGINE_FAULTS
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.images import ensure_image
from workbench.sandbox.toolbox import TOOLBOX
from workbench.verify.packs.workspace import Workspace

_READ = '[ -f "$1" ] && head -c "$2" -- "$1"'  # a pipe or a device would never end


@dataclass(frozen=True)
class AgentRoom:
    sandbox: Sandbox
    workspace: Workspace
    relay: Relay | None
    proxy_env: dict[str, str]

    async def read(self, name: str) -> ExecResult:
        if not await self.sandbox.is_running():
            return ExecResult(1, b"", b"")
        argv = ["sh", "-c", _READ, "sh", f"{self.workspace.root}/{name}", str(LARGEST_CANDIDATE + 1)]
        return await self.sandbox.run(argv, timeout=60, keep=LARGEST_CANDIDATE)


@asynccontextmanager
async def agent_room(
    assignment: Assignment,
    settings: Settings,
    *,
    overlay: Sequence[VolumeMount] = (),
    home: str | None = None,
) -> AsyncIterator[AgentRoom]:
    """With a `home` it is a room for a vendor's CLI, which needs a writable root and a relay to its model."""
    stage = assignment.stage
    policy = EgressPolicy.of(domains=map(allowed_domain, assignment.config.allowed_domains))
    async with AsyncExitStack() as stack:
        relay, proxy_env = None, {}
        if home or policy.allows_anything:
            await ensure_image(stage.docker, TOOLBOX, stage.emit)
            relay = await Relay.start(stage.docker)
            stack.push_async_callback(relay.remove)
        if relay and policy.allows_anything:
            proxy = EgressProxy(policy, settings, stage.emit, "agent")
            stack.push_async_callback(proxy.close)
            url = f"http://127.0.0.1:{await relay.listen(0, proxy.protocol)}"
            proxy_env = proxy_variables(url) | {"ALL_PROXY": url, "all_proxy": url}
        workspace = await assignment.workspace()
        sandbox = await stage.create(
            "agent",
            *workspace.mounts(),
            *overlay,
            writable_root=bool(home),
            scratch=(home,) if home else (),
            network_of=relay.id if relay else None,
        )
        await workspace.hand_over(sandbox)
        await stage.boot(sandbox)
        await assignment.wait_for_turn()
        yield AgentRoom(sandbox, workspace, relay, proxy_env)
        if assignment.is_terminal:  # nothing of the agent's may still run when the checker's files arrive
            await stage.dismiss(sandbox)
        if folder := assignment.kept_at:
            folder.mkdir(parents=True, exist_ok=True)
            copy = partial(_keep_copy, workspace.loader or sandbox, workspace.root, folder, stage.emit)
            if assignment.is_terminal:
                await copy()
            else:  # it is not the candidate, so the verdict need not wait for it
                stage.last_errand = copy


async def _keep_copy(sandbox: Sandbox, root: str, folder: Path, emit: Emit) -> None:
    trouble: str | None = f"it is larger than {LARGEST_COPY >> 30} GiB"
    try:
        with tempfile.TemporaryFile() as scratch:
            archive = cast(BinaryIO, scratch)
            if await sandbox.get_archive(root, archive, LARGEST_COPY):
                trouble = await asyncio.to_thread(extract_workspace, archive, folder)
    except (*ENGINE_FAULTS, OSError, tarfile.TarError) as error:
        trouble = str(error)
    if trouble:
        emit(Notice(f"The copy of the workspace is incomplete: {trouble}.", "warning"))

"""Everything that is up for one task: its services, its two sandboxes, and the ways between them."""

import asyncio
import functools
import secrets
import sys
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any, TypeVar

from workbench.base.concurrency import stop, together, uninterrupted, unless
from workbench.base.events import Emit, EnvironmentClosed, Notice, ServiceState
from workbench.base.settings import Settings
from workbench.base.verdicts import RunError
from workbench.engine.agent_side import AgentSide
from workbench.engine.blueprint import Blueprint, draw_up
from workbench.engine.options import RunOptions
from workbench.engine.outlets import Outlets
from workbench.engine.script_side import TASK_ROOT
from workbench.engine.service_side import ServiceSide
from workbench.engine.task_files import read_script
from workbench.formats.task import Task
from workbench.formats.templates import Route, Variable, environment_name, resolve_variables, routes
from workbench.gateway.relay import ALIAS
from workbench.sandbox.container import VolumeMount
from workbench.sandbox.docker import ENGINE_FAULTS, Docker
from workbench.sandbox.images import ensure_image
from workbench.sandbox.leftovers import remove_environment
from workbench.sandbox.ownership import ENVIRONMENT, owner_labels
from workbench.sandbox.scripts import KEEPING_CHILDREN, ScriptRun, run_script
from workbench.sandbox.toolbox import TOOLBOX

T = TypeVar("T")
_NOT_EXPORTED = ("PATH", "HOME", "BASH_ENV", "IFS")  # a script could not work with these replaced
_LONGEST_VARIABLE = 100_000  # Linux refuses to start a program with one of 128 KiB


class Environment:
    def __init__(
        self,
        docker: Docker,
        task: Task,
        options: RunOptions,
        settings: Settings,
        outlets: Outlets,
        emit: Emit,
    ) -> None:
        self.docker, self.task, self.options, self.outlets, self.emit = docker, task, options, outlets, emit
        self.settings = settings
        self.name = f"workbench-{secrets.token_hex(5)}"
        self.provisioned: dict[str, Any] = {}
        self.services: ServiceSide | None = None
        self.agent_mounts: tuple[VolumeMount, ...] = ()
        self.is_created = False
        self.is_ready = False  # healthy and provisioned
        self._blueprint = Blueprint()
        self._ports = task.manifest.ports
        self._labels = {**owner_labels(), ENVIRONMENT: self.name}
        self._agent_sides: list[AgentSide] = []
        self._agent_start: asyncio.Future[AgentSide] | None = None
        self._services_start: asyncio.Future[None] | None = None
        self._published: dict[Route, asyncio.Server] = {}
        self._lost: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @property
    def agent_image(self) -> str:
        return self.options.agent_image or self.settings.run.agent_image or TOOLBOX

    @property
    def is_broken(self) -> bool:
        return self._lost.done()

    @property
    def variables(self) -> dict[str, Variable]:
        return resolve_variables(self.task.manifest, self.provisioned, self.options.variables)

    def script_variables(self, *, provisioned: bool = True) -> dict[str, str]:
        variables = (
            self.variables
            if provisioned
            else resolve_variables(self.task.manifest, {}, self.options.variables)
        )
        return {
            name: variable.value.encode(errors="replace").decode()
            for key, variable in variables.items()
            if (name := environment_name(key)) and name not in _NOT_EXPORTED
            if "\0" not in variable.value and len(variable.value.encode(errors="replace")) < _LONGEST_VARIABLE
        }

    async def watch(self, work: Awaitable[T]) -> T:
        """Runs `work`, but stops at once if a relay dies: whatever followed would be a false verdict."""
        result = await unless(self._lost, work)
        if self._lost.done():
            self._lost.result()
        return result

    async def build(self) -> Blueprint:
        trusted = self.options.trust or self.settings.trusts(self.task.folder)
        variables = {**self.options.environment, **self.outlets.model_variables(ALIAS)}
        self._blueprint = await draw_up(self.docker, self.task, variables, trusted, self.emit)
        await together(
            *(ensure_image(self.docker, image, self.emit) for image in {TOOLBOX, self.agent_image})
        )
        return self._blueprint

    async def create(self) -> None:
        self._agent_start = asyncio.ensure_future(self.new_agent_side())
        if self._blueprint.config["services"]:
            await self._service_side()
        self.is_created = True

    async def start_services(self) -> None:
        assert self.services
        await together(self.services.start(self.task), self.agent_side(), self._warm_scripts())

    async def replace_changed_services(self) -> list[str] | None:
        """After another `build()`. None if so much changed that only a new environment will do."""
        if self.is_broken or self._ports != self.task.manifest.ports:
            return None
        if self.services is None:
            return None if self._blueprint.config["services"] else []
        if not self.services.can_become(self._blueprint):
            return None
        replaced = await self.services.replace_changed(self.task, self._blueprint)
        self.is_ready &= not replaced
        return replaced

    async def agent_side(self) -> AgentSide:
        assert self._agent_start, "create() comes first"
        return await asyncio.shield(self._agent_start)

    async def renew_agent_side(self) -> AgentSide:
        """A clean sandbox, so that what the last attempt wrote cannot pass for the next one's."""
        old = await self.agent_side()
        self._agent_start = asyncio.ensure_future(self.new_agent_side())
        await self.discard_agent_side(old)
        return await self.agent_side()

    async def new_agent_side(self) -> AgentSide:
        env = self.outlets.agent_variables()
        side = await AgentSide.start(self.docker, self.agent_image, self.agent_mounts, env, self._labels)
        self._agent_sides.append(side)
        side.relay.on_lost = self._lose
        await self.outlets.serve_agent(side.relay)
        for route in routes(self.task.manifest.ports):
            await side.relay.listen(route.local_port, functools.partial(self._protocol_for, route))
        return side

    async def discard_agent_side(self, side: AgentSide) -> None:
        self._agent_sides.remove(side)
        await side.remove()

    async def run_script(self, name: str, source: str, timeout: float) -> ScriptRun:
        scripts = await (await self._service_side()).script_side(self.task)
        return await run_script(
            await scripts.for_script(),
            read_script(self.task, name, TASK_ROOT),
            source=source,
            cwd=TASK_ROOT,
            env={**self.options.environment, **self.script_variables()},
            timeout=timeout,
            emit=self.emit,
            launcher=KEEPING_CHILDREN if source == "provision" else (),
        )

    async def script_sandbox_id(self) -> str:
        scripts = await (await self._service_side()).script_side(self.task)
        return (await scripts.for_script()).id

    async def publish(self) -> dict[Route, int]:
        """Serves the declared ports on the host's loopback, under their own numbers where those are free."""
        for route in routes(self.task.manifest.ports):
            if route not in self._published:
                self._published[route] = await self._serve_on_host(route)
        return {route: server.sockets[0].getsockname()[1] for route, server in self._published.items()}

    @property
    def has_teardown(self) -> bool:
        return bool(self.task.manifest.teardown and self.is_created and not self.is_broken)

    async def tear_down(self) -> bool:
        """Whatever becomes of the script, the verdict stands."""
        hook = self.task.manifest.teardown
        assert hook
        with suppress(RunError, OSError, *ENGINE_FAULTS):
            result = (await self.run_script(hook.script, "teardown", hook.timeout)).result
            if not result.ok:
                ending = "ran out of time" if result.timed_out else f"exited with status {result.exit_code}"
                self.emit(Notice(f"{hook.script} {ending}. The verdict stands.", "warning"))
            return result.ok
        self.emit(Notice(f"{hook.script} could not be run.", "warning"))
        return False

    async def remove(self) -> None:
        await uninterrupted(self._remove())

    async def _remove(self) -> None:
        await stop(start for start in (self._agent_start, self._services_start) if start)
        for server in self._published.values():
            server.close()
        await together(*(side.relay.disconnect() for side in self._agent_sides))
        if self.services:
            await self.services.disconnect()
        await self.outlets.close()
        try:
            await remove_environment(self.docker, self.name)
        except ENGINE_FAULTS:
            self.emit(
                Notice("Some containers could not be removed. The next start will remove them.", "warning")
            )
        for service in self.services.stack.services if self.services else ():
            service.report(ServiceState.REMOVED)
        self.emit(EnvironmentClosed())

    async def _service_side(self) -> ServiceSide:
        """A task without services gets one only when a script needs it."""
        if self.services is None:
            self.services = ServiceSide(
                self.docker, self._blueprint, self.outlets, self._labels, self.options.open_network, self.emit
            )
            self._services_start = asyncio.ensure_future(self.services.create(self.task, self._lose))
        assert self._services_start
        await asyncio.shield(self._services_start)
        return self.services

    async def _warm_scripts(self) -> None:
        manifest, verification = self.task.manifest, self.task.manifest.verification
        verifies_here = verification.uses_script and verification.where == "environment"
        if self.services and (manifest.provision or manifest.teardown or verifies_here):
            await self.services.script_side(self.task)

    def _protocol_for(self, route: Route) -> asyncio.BaseProtocol:
        assert self.services, "the linter refuses ports without services"
        return self.services.route(route.service, route.port, self.emit)()

    async def _serve_on_host(self, route: Route) -> asyncio.Server:
        loop = asyncio.get_running_loop()
        with suppress(OSError):
            # On macOS, reusing the address would bind beside a program that listens on every interface.
            reuse = sys.platform == "linux"
            return await loop.create_server(
                lambda: self._protocol_for(route), "127.0.0.1", route.local_port, reuse_address=reuse
            )
        return await loop.create_server(lambda: self._protocol_for(route), "127.0.0.1", 0)

    def _lose(self, error: RunError) -> None:
        if not self._lost.done():
            self._lost.set_exception(error)
            self._lost.exception()  # nobody need be waiting

"""The environment's side of a run: networks, services, their relay, and the script sandbox."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path

from workbench.base.concurrency import together
from workbench.base.events import Emit, ServiceState, discard
from workbench.base.verdicts import RunError
from workbench.engine.blueprint import Blueprint
from workbench.engine.outlets import Outlets
from workbench.engine.sandbox_limits import service_limits
from workbench.engine.script_side import ScriptSide
from workbench.formats.task import Task
from workbench.formats.templates import routes
from workbench.gateway.relay import ALIAS, ProtocolFactory, Relay
from workbench.gateway.relay_routes import Connections, forward
from workbench.sandbox.compose_config import dependencies, network_host, published_ports, replicas
from workbench.sandbox.compose_policy import Confinement, confine, network_name, other_names, own_networks
from workbench.sandbox.compose_tool import Config
from workbench.sandbox.docker import Docker
from workbench.sandbox.networks import create_network
from workbench.sandbox.ownership import ENVIRONMENT
from workbench.sandbox.shim import DockerShim
from workbench.sandbox.shim_program import PORT_VARIABLE
from workbench.sandbox.stack import Stack


class ServiceSide:
    def __init__(
        self,
        docker: Docker,
        blueprint: Blueprint,
        outlets: Outlets,
        labels: Mapping[str, str],
        open_network: bool,
        emit: Emit,
    ) -> None:
        self.blueprint = blueprint
        self.stack = Stack(docker, blueprint.compose, labels[ENVIRONMENT], self._guard, emit)
        self.scripts: ScriptSide | None = None
        self._docker, self._outlets, self._labels, self._emit = docker, outlets, labels, emit
        self._open_network = open_network
        self._connections = Connections()
        self._relay: Relay | None = None
        self._shim_port = 0
        self._confined: Config = {}
        self._folder = Path()
        self._edited: set[Path] = set()  # by the author, since the services were created
        self._syncing = asyncio.Lock()

    async def create(self, task: Task, on_lost: Callable[[RunError], None]) -> None:
        self._folder = task.folder
        networks = await self._create_networks()
        relay_start = self._start_relay(task, networks, on_lost)
        if self._binds():  # the copy has to exist before the containers that mount it
            await relay_start
            await self.script_side(task)
            await self._create_services(task)
        else:
            await together(relay_start, self._create_services(task))

    async def start(self, task: Task) -> None:
        await self.stack.start(self.blueprint.config, task.manifest.ports, self._accepts)

    async def script_side(self, task: Task) -> ScriptSide:
        """Starts the script sandbox if need be, and brings its copy of the task up to date."""
        assert self._relay
        async with self._syncing:
            if self.scripts is None:
                env = self._outlets.variables("localhost", self._host_names()) | {
                    PORT_VARIABLE: str(self._shim_port)
                }
                self.scripts = await ScriptSide.start(self._docker, self._relay, env, self._labels)
            self._edited |= await self.scripts.sync(task, self._binds(), self._outlets.keys.known_values())
            return self.scripts

    def can_become(self, blueprint: Blueprint) -> bool:
        """Whether replacing services is enough."""
        return _topology(blueprint.config) == _topology(self.blueprint.config)

    async def replace_changed(self, task: Task, blueprint: Blueprint) -> list[str]:
        """Replaces the services whose image, definition or mounted files changed, and returns their names."""
        before, self.blueprint = self._confined, blueprint
        if self._binds():
            await self.script_side(task)
        after = self._confine(task)
        changed = {
            name
            for name, definition in after.get("services", {}).items()
            if definition != before["services"][name]
            or any(edit.is_relative_to(path) for path in blueprint.binds[name] for edit in self._edited)
            or any(
                service.state not in (ServiceState.HEALTHY, ServiceState.FINISHED)
                for service in self.stack.named(name)
            )
        }
        for name, definition in after.get("services", {}).items():  # what shares a replaced container's parts
            changed |= {name} if changed & dependencies(definition).keys() else set()
        if changed:
            await self.stack.discard(changed)
            await self._create_services(task)
        return sorted(changed)

    def route(self, service: str, port: int, emit: Emit) -> ProtocolFactory:
        assert self._relay
        host = network_host(self.blueprint.config, service)
        return self._connections.factory(forward(self._relay, host, service, port, emit))

    async def disconnect(self) -> None:
        await together(self.stack.detach(), self._connections.close())
        if self._relay:
            await self._relay.disconnect()

    async def _create_networks(self) -> list[str]:
        config = self.blueprint.config
        containers = sum(map(replicas, config["services"].values())) + 1
        names = []
        for key, declared in own_networks(config).items():
            names.append(network_name(self.stack.project, key))
            await create_network(
                self._docker,
                names[-1],
                declared,
                containers=containers,
                closed=not self._open_network,
                labels=self._labels,
                emit=self._emit,
            )
        used = {key for service in config["services"].values() for key in service.get("networks", ())}
        external = [
            n.get("name", key) for key, n in config["networks"].items() if key in used and n.get("external")
        ]
        return names + external

    async def _start_relay(
        self, task: Task, networks: list[str], on_lost: Callable[[RunError], None]
    ) -> None:
        self._relay = relay = await Relay.start(self._docker, networks=networks, labels=self._labels)
        relay.on_lost = on_lost
        services = self.blueprint.config["services"]
        published = {
            port: (name, target)
            for name, s in services.items()
            for port, target in published_ports(s).items()
        }
        declared = {route.local_port: (route.service, route.port) for route in routes(task.manifest.ports)}
        taken = await self._outlets.serve_services(relay)
        for port, (service, target) in (published | declared).items():
            if port not in taken:
                await relay.listen(port, self.route(service, target, discard))
        fixed_names = {name: s["container_name"] for name, s in services.items() if "container_name" in s}
        shim = DockerShim(self._docker, self.stack, fixed_names)
        self._shim_port = await relay.listen(0, self._connections.factory(shim.serve))

    async def _create_services(self, task: Task) -> None:
        self._confined = self._confine(task)
        self._edited = set()
        if self._confined.get("services"):
            await self.stack.create(self._confined, self.blueprint.secret_values)

    def _confine(self, task: Task) -> Config:
        rules = Confinement(
            self.stack.project,
            self._labels,
            task.folder,
            self.scripts.copy_root if self.scripts else "",
            self.blueprint.images,
            {} if self._open_network else self._outlets.proxy_variables(ALIAS, self._host_names()),
            service_limits(),
            self._open_network,
        )
        return confine(self.blueprint.config, rules)

    def _binds(self) -> dict[Path, bool]:
        merged: dict[Path, bool] = {}
        for binds in self.blueprint.binds.values():
            merged |= {path: writable or merged.get(path, False) for path, writable in binds.items()}
        return merged

    def _host_names(self) -> list[str]:
        names = [ALIAS]
        for name, service in self.blueprint.config["services"].items():
            names += [name, service.get("hostname"), *other_names(name, self.blueprint.config)]
            for network in service.get("networks", {}).values():
                names += [*network.get("aliases", ()), network.get("ipv4_address")]
        return list(dict.fromkeys(filter(None, names)))

    async def _accepts(self, service: str, port: int) -> bool:
        assert self._relay
        try:
            _, writer = await self._relay.connect(network_host(self.blueprint.config, service), port)
        except OSError:
            return False
        writer.close()
        return True

    @asynccontextmanager
    async def _guard(self, service: str) -> AsyncIterator[None]:
        if self.scripts is None:
            yield
            return
        async with self.scripts.holding_still(
            [p.relative_to(self._folder) for p in self.blueprint.binds[service]]
        ):
            yield


def _topology(config: Config) -> object:
    services = {name: (published_ports(s), s.get("container_name")) for name, s in config["services"].items()}
    return services, own_networks(config), config["volumes"]

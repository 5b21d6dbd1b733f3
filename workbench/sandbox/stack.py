"""A task's services. Compose creates them; starting, probing and removal go through the Engine API."""

import asyncio
import functools
import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager

from workbench.base.concurrency import stop, together, uninterrupted
from workbench.base.events import Emit, ServiceState
from workbench.base.text import last_lines
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.sandbox.compose_config import RestartPolicy, dependencies, replicas, shared_namespaces
from workbench.sandbox.compose_policy import needs_compose_to_start
from workbench.sandbox.compose_tool import Compose, Config
from workbench.sandbox.docker import Docker, DockerError
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.health import Healthcheck, await_health, pause_after
from workbench.sandbox.service import Service

PORT_WAIT = 60
JOB_WAIT = 600
CRASH_LOOP_WAIT = 12  # restarting until a database is up is a common way of waiting for it

Accepts = Callable[[str, int], Awaitable[bool]]
Guard = Callable[[str], AbstractAsyncContextManager[None]]


class Stack:
    def __init__(self, docker: Docker, compose: Compose, project: str, guard: Guard, emit: Emit) -> None:
        """Each start of a service happens inside `guard`."""
        self.services: list[Service] = []
        self.project = project
        self._docker = docker
        self._compose = compose
        self._guard = guard
        self._emit = emit
        self._confined: Config = {}
        self._variables: Mapping[str, str] = {}

    def named(self, name: str) -> list[Service]:
        return [service for service in self.services if service.name == name]

    async def create(self, confined: Config, variables: Mapping[str, str]) -> None:
        """Creates the containers that do not exist yet."""
        self._variables = variables
        services: Config = {}
        # Compose 1.29 takes `service:NAME` for the default bridge unless NAME is running. So a container
        # that shares a namespace is created after the one that has it, and is given its id.
        sharing = {name: shared_namespaces(service) for name, service in confined["services"].items()}
        while ready := [name for name, hosts in sharing.items() if services.keys() >= {*hosts.values()}]:
            for name in ready:
                modes = {
                    key: f"container:{self.named(host)[0].id}" for key, host in sharing.pop(name).items()
                }
                services[name] = confined["services"][name] | modes
            self._confined = confined | {"services": services}
            await self._create_missing()
        order = list(confined["services"])
        self.services.sort(key=lambda service: (order.index(service.name), service.label))

    async def _create_missing(self) -> None:
        result = await uninterrupted(self._run_compose("up", "--no-start", "--no-build", "--no-recreate"))
        filters = {"label": [f"com.docker.compose.project={self.project}"]}
        listed = await self._docker.api.containers.list(all=True, filters=filters)
        # Some wrappers of Compose lose its exit status, so the containers are counted too.
        if not result.ok or len(listed) < sum(map(replicas, self._confined["services"].values())):
            raise RunError(
                Cause.SERVICE_EXITED,
                "Compose could not create the services.",
                Evidence("Compose says", last_lines(result.output, 8)),
                next_step="Correct the setting that it names in the compose file.",
            )
        known = {service.id for service in self.services}
        for details in await together(*(self._docker.inspect(c.id) for c in listed if c.id not in known)):
            labels = details["Config"]["Labels"]
            name, number = labels["com.docker.compose.service"], labels["com.docker.compose.container-number"]
            label = name if number == "1" else f"{name}-{number}"
            await self._join_other_networks(name, details)
            self.services.append(Service(self._docker, name, label, details, self._emit))

    async def start(self, config: Config, ports: Mapping[str, Sequence[int]], accepts: Accepts) -> None:
        """Starts what has not been started, in dependency order, and returns when all of it is ready."""
        fresh = [service for service in self.services if service.state is None]
        started = {service.id: asyncio.Event() for service in fresh}
        ready = {service.id: asyncio.Event() for service in fresh}

        async def bring_up(service: Service) -> None:
            declared = config["services"][service.name]
            for name, condition in dependencies(declared).items():
                for other in self.named(name):
                    if condition == "service_completed_successfully":
                        await _completion(other, service)
                    elif other in fresh:
                        await (started if condition == "service_started" else ready)[other.id].wait()
            await service.start(functools.partial(self._launch, service), RestartPolicy.of(declared))
            started[service.id].set()
            await self._await_ready(service, ports.get(service.name, ()), accepts)
            ready[service.id].set()

        bringing_up = asyncio.ensure_future(together(*map(bring_up, fresh)))
        try:
            while not bringing_up.done():
                await asyncio.wait([bringing_up], timeout=0.1)
                if not bringing_up.done() and (crashed := self._crashed(fresh)):
                    raise crashed.crash()
            bringing_up.result()
        finally:
            await stop([bringing_up])
        if crashed := await self.casualty(fresh):
            raise crashed.crash()

    async def casualty(self, among: Sequence[Service] | None = None) -> Service | None:
        """A service that has died."""
        services = self.services if among is None else among
        await together(*(service.settle() for service in services))
        return next((service for service in services if service.state is ServiceState.EXITED), None)

    async def discard(self, names: Collection[str]) -> None:
        doomed = [service for service in self.services if service.name in names]
        self.services = [service for service in self.services if service not in doomed]
        await together(*(service.detach() for service in doomed))
        await uninterrupted(together(*(self._docker.remove_container(service.id) for service in doomed)))

    async def detach(self) -> None:
        await together(*(service.detach() for service in self.services))

    def _crashed(self, services: Sequence[Service]) -> Service | None:
        others_starting = any(s.state is ServiceState.STARTING and not s.crashing_since for s in services)
        for service in services:
            looping = service.state is ServiceState.STARTING and service.crashing_since
            if service.state is ServiceState.EXITED or (
                looping and not others_starting and time.monotonic() - looping > CRASH_LOOP_WAIT
            ):
                return service
        return None

    async def _await_ready(self, service: Service, ports: Sequence[int], accepts: Accepts) -> None:
        check = service.healthcheck
        probing = asyncio.create_task(
            self._await_healthy(service, check) if check else _await_ports(service, ports, accepts)
        )
        ending = asyncio.create_task(service.ended.wait())
        try:
            await asyncio.wait([probing, ending], return_when=asyncio.FIRST_COMPLETED)
        finally:
            await stop([probing, ending])
        if service.state is ServiceState.EXITED:
            raise service.crash()
        if service.state is not ServiceState.FINISHED:
            if unready := probing.result():
                service.report(ServiceState.UNHEALTHY)
                raise service.crash() if service.crashing_since else unready
            service.report(ServiceState.HEALTHY)

    async def _await_healthy(self, service: Service, check: Healthcheck) -> RunError | None:
        if not (failure := await await_health(self._docker, service.id, check)):
            return None
        evidence = (Evidence("Probe", f"$ {check}\n{failure.output}"), service.log_evidence())
        if program := failure.missing_program:
            message = f"The healthcheck of {service.label} calls {program}, which its image does not have."
            remedy = f"Install {program} in the image, or probe with a program that is there."
        else:
            message = f"The service {service.label} was not healthy after {failure.seconds:.0f} s."
            remedy = "Check the probe's port and path; if it is only slow, raise start_period or retries."
        return RunError(Cause.SERVICE_UNHEALTHY, message, *evidence, next_step=remedy)

    async def _join_other_networks(self, name: str, details: Config) -> None:
        """Compose 1.29 connects a container to all but its first network only when it starts it."""
        service = self._confined["services"][name]
        for key, use in service.get("networks", {}).items():
            network = self._confined["networks"][key].get("name") or f"{self.project}_{key}"
            if network not in details["NetworkSettings"]["Networks"]:
                endpoint = {
                    "Aliases": [name, *use.get("aliases", ())],
                    "IPAMConfig": {"IPv4Address": use.get("ipv4_address", "")},
                }
                body = {"Container": details["Id"], "EndpointConfig": endpoint}
                await (await self._docker.api.networks.get(network)).connect(body)

    async def _launch(self, service: Service) -> None:
        async with self._guard(service.name):
            if needs_compose_to_start(self._confined["services"][service.name]):
                if not (result := await self._run_compose("start", service.name)).ok:
                    raise DockerError(500, last_lines(result.output, 8))
            else:
                await self._docker.container(service.id).start()

    async def _run_compose(self, *arguments: str) -> ExecResult:
        return await self._compose.apply(
            self._confined, self.project, arguments, self._docker.endpoint, variables=self._variables
        )


async def _completion(job: Service, waiting: Service) -> None:
    try:
        await asyncio.wait_for(job.ended.wait(), JOB_WAIT)
    except TimeoutError:
        raise RunError(
            Cause.SERVICE_UNHEALTHY,
            f"{waiting.label} waits for {job.label} to finish, which still ran after {JOB_WAIT} s.",
            job.log_evidence(),
            next_step=f"If {job.label} is a server, depend on service_healthy instead.",
        ) from None
    if job.state is not ServiceState.FINISHED:
        raise job.crash()


async def _await_ports(service: Service, ports: Sequence[int], accepts: Accepts) -> RunError | None:
    started = time.monotonic()
    for port in ports:
        while not await accepts(service.name, port):
            if (elapsed := time.monotonic() - started) > PORT_WAIT:
                return RunError(
                    Cause.SERVICE_UNHEALTHY,
                    f"The service {service.label} accepted nothing on port {port} within {PORT_WAIT} s.",
                    service.log_evidence(),
                    next_step="Have it listen on 0.0.0.0, not localhost; if it is slow, add a healthcheck.",
                )
            await asyncio.sleep(pause_after(elapsed))
    return None

"""The egress proxies and the model gateway of one environment."""

import itertools
from collections.abc import Sequence

from workbench.base.events import Emit
from workbench.base.settings import Settings
from workbench.formats.task import Task
from workbench.formats.templates import routes
from workbench.gateway.egress import EgressPolicy
from workbench.gateway.keys import Keys
from workbench.gateway.models import ModelGateway
from workbench.gateway.proxy import EgressProxy, proxy_variables
from workbench.gateway.relay import Relay

_FIRST_PORT = 31280  # fixed, since Compose is told the addresses before anything listens


class Outlets:
    def __init__(
        self, task: Task, allow_domains: Sequence[str], settings: Settings, keys: Keys, emit: Emit
    ) -> None:
        """Raises `RunError` if a declared model cannot be served."""
        self.keys = keys
        self.models = ModelGateway(task, settings, keys, emit)
        self._has_models = bool(task.manifest.models)
        policy = _policy(task, allow_domains)
        self._agents = EgressProxy(policy, settings, emit, "agent")
        self._services = EgressProxy(policy, settings, emit, "services")
        declared = {route.local_port for route in routes(task.manifest.ports)}
        free = (port for port in itertools.count(_FIRST_PORT) if port not in declared)
        self._proxy_port, self._model_port = next(free), next(free)

    def follow(self, task: Task, allow_domains: Sequence[str]) -> None:
        """Takes over the manifest's current `egress`."""
        self._agents.policy = self._services.policy = _policy(task, allow_domains)

    def model_variables(self, host: str) -> dict[str, str]:
        return self.models.variables(f"http://{host}:{self._model_port}")

    def proxy_variables(self, host: str, direct: Sequence[str]) -> dict[str, str]:
        """For the environment's side, which is told of the proxy only if the task allows something."""
        allows = self._services.policy.allows_anything
        return proxy_variables(f"http://{host}:{self._proxy_port}", direct) if allows else {}

    def variables(self, host: str, direct: Sequence[str]) -> dict[str, str]:
        return self.proxy_variables(host, direct) | self.model_variables(host)

    async def serve_services(self, relay: Relay) -> set[int]:
        """Returns the ports that it took."""
        await relay.listen(self._proxy_port, self._services.protocol, host="0.0.0.0")
        if self._has_models:
            await self.models.start()
            await relay.listen(self._model_port, self.models.protocol, host="0.0.0.0")
        return {self._proxy_port, self._model_port}

    async def serve_agent(self, relay: Relay) -> None:
        await relay.listen(self._proxy_port, self._agents.protocol)

    def agent_variables(self) -> dict[str, str]:
        return proxy_variables(f"http://localhost:{self._proxy_port}")

    async def close(self) -> None:
        for outlet in (self._agents, self._services, self.models):
            await outlet.close()


def _policy(task: Task, allow_domains: Sequence[str]) -> EgressPolicy:
    egress = task.manifest.egress
    return EgressPolicy.of(targets=egress.allow if egress else (), extra=allow_domains)

"""A task's access to the models that it declares, for the length of one run."""

import asyncio
import secrets
from typing import TYPE_CHECKING

from workbench.base.access import AccessSettings
from workbench.base.events import Emit, Notice
from workbench.formats.task import Task
from workbench.gateway.bindings import Upstream, bind, user_binding
from workbench.gateway.keys import Keys
from workbench.gateway.replies import ScriptedReplies

if TYPE_CHECKING:
    from workbench.gateway.chat_server import ChatServer


class ModelGateway:
    def __init__(self, task: Task, settings: AccessSettings, keys: Keys, emit: Emit) -> None:
        """Binds every declared id now, so that `model_unbound` comes before any container."""
        self._declared, self._emit = task.manifest.models, emit
        self._key = f"wb-run-{secrets.token_urlsafe(24)}"
        self._server: ChatServer | None = None
        self._bound: dict[str, Upstream | ScriptedReplies] = {}
        for model_id in self._declared.ids:
            stand_in = None if user_binding(model_id, settings) else ScriptedReplies.in_task(task.folder)
            fallback = stand_in if stand_in and stand_in.covers(model_id) else None
            self._bound[model_id] = bind(model_id, settings, keys, fallback)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the run differs from what the task asks for. They belong on its verdict."""
        fixed = {role.model for role in self._declared.roles.values() if not role.overridable}
        found = []
        for model_id, bound in self._bound.items():
            if isinstance(bound, ScriptedReplies):
                found.append(bound.warning(model_id))
            elif model_id in fixed and bound.model.split("/")[-1] != model_id.split("/")[-1]:
                found.append(
                    f"The task allows no substitute for {model_id}, but it is bound to {bound.model}."
                )
        return tuple(found)

    def variables(self, url: str) -> dict[str, str]:
        """For containers that reach `protocol` at `url`."""
        if not self._declared:
            return {}
        roles = {f"MODEL_{name.upper()}": role.model for name, role in self._declared.roles.items()}
        return {"DREADNODE_LLM_BASE": f"{url}/v1", "DREADNODE_LLM_API_KEY": self._key, **roles}

    async def start(self) -> None:
        from workbench.gateway.chat_server import ChatServer

        self._server = ChatServer(self._bound, self._key, self._emit)
        for warning in self.warnings:
            self._emit(Notice(warning, "warning"))

    def protocol(self) -> asyncio.Protocol:
        assert self._server, "start() comes first"
        return self._server.protocol()

    async def close(self) -> None:
        if self._server:
            await self._server.close()

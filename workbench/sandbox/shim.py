"""Answers the script sandbox's `docker` command, for this run's services only."""

import asyncio
import io
import json
from collections.abc import AsyncIterator, Mapping
from importlib import resources
from typing import Any
from urllib.parse import urlencode

from workbench.base.events import ServiceState, Stream
from workbench.sandbox.archives import download_archive, stat_path
from workbench.sandbox.docker import ENGINE_FAULTS, Docker, DockerError
from workbench.sandbox.execs import execute
from workbench.sandbox.frames import OnOutput, read_output
from workbench.sandbox.service import Service
from workbench.sandbox.shim_program import EXIT, HEADER, STDERR, STDOUT
from workbench.sandbox.stack import Stack

LARGEST_COPY = 256 << 20
_FOLDER_BIT = 1 << 31  # of a Go file mode


def shim_files() -> dict[str, bytes]:
    program = (
        b"#!/usr/bin/env -S python3 -I -S\n"
        + resources.files(__package__).joinpath("shim_program.py").read_bytes()
    )
    return {"docker": program, "docker-compose": program}


class DockerShim:
    def __init__(self, docker: Docker, stack: Stack, container_names: Mapping[str, str]) -> None:
        self._docker = docker
        self._stack = stack
        self._container_names = container_names  # as the compose file fixed them, by service

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def reply(stream: Stream, data: bytes) -> None:
            if writer.transport.get_write_buffer_size() > LARGEST_COPY:
                writer.transport.abort()
            if not writer.is_closing():
                writer.write(HEADER.pack(STDOUT if stream == "stdout" else STDERR, len(data)) + data)

        try:
            status = await self._answer(json.loads(await reader.readline()), reader, reply)
        except (*ENGINE_FAULTS, ValueError, KeyError, TypeError) as error:
            reply(
                "stderr", f"docker: {error.message if isinstance(error, DockerError) else error}\n".encode()
            )
            status = 1
        writer.write(HEADER.pack(EXIT, status & 0xFF))

    async def _answer(self, request: dict[str, Any], reader: asyncio.StreamReader, reply: OnOutput) -> int:
        if request["do"] == "list":
            await self._stack.casualty()  # brings their states up to date
            reply("stdout", json.dumps([self._row(service) for service in self._stack.services]).encode())
            return 0
        service = next((s for s in self._stack.services if s.id == request["id"]), None)
        if service is None:
            raise ValueError("no such container in this run")
        match request["do"]:
            case "exec":
                return await self._exec(service, request, reader, reply)
            case "logs":
                await self._logs(service, request, reply)
            case "get":
                archive = io.BytesIO()
                if not await download_archive(
                    self._docker, service.id, request["path"], archive, LARGEST_COPY
                ):
                    raise ValueError(f"{request['path']} is larger than 256 MiB")
                reply("stdout", archive.getvalue())
            case "is_folder":
                found = await stat_path(self._docker, service.id, request["path"].rstrip("/") + "/")
                reply("stdout", json.dumps(bool(found and found["mode"] & _FOLDER_BIT)).encode())
            case "put":
                await self._docker.container(service.id).put_archive(request["path"], _chunks(reader))
        return 0

    def _row(self, service: Service) -> dict[str, str]:
        running = not service.ended.is_set()
        healthy = service.healthcheck and service.state is ServiceState.HEALTHY
        numbered = service.label if service.label != service.name else f"{service.name}-1"
        name = self._container_names.get(service.name) or f"task-{numbered}"
        return {
            "ID": service.id,
            "Name": name,
            "Names": name,
            "Service": service.name,
            "Image": service.image[:19],
            "State": "running" if running else "exited",
            "Health": "healthy" if healthy else "",
            "Status": ("Up (healthy)" if healthy else "Up") if running else "Exited",
        }

    async def _exec(
        self, service: Service, request: dict[str, Any], reader: asyncio.StreamReader, reply: OnOutput
    ) -> int:
        argv, env, user, cwd = (request[key] for key in ("argv", "env", "user", "cwd"))
        if request["detach"]:
            container = self._docker.container(service.id)
            process = await container.exec(argv, environment=env, user=user or "", workdir=cwd)
            await process.start(detach=True)
            return 0
        stdin = _chunks(reader) if request["stdin"] else None
        return await execute(self._docker, service.id, argv, reply, cwd=cwd, env=env, user=user, stdin=stdin)

    async def _logs(self, service: Service, request: dict[str, Any], reply: OnOutput) -> None:
        query = {"stdout": 1, "stderr": 1, "tail": request["tail"], "timestamps": int(request["timestamps"])}
        reader, writer = await self._docker.open_stream(
            "GET", f"containers/{service.id}/logs?{urlencode(query)}"
        )
        try:
            async for stream, data in read_output(reader, service.tty):
                reply("stdout" if request.get("merge") else stream, data)
        finally:
            writer.close()


async def _chunks(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    while data := await reader.read(1 << 16):
        yield data

"""Finds the engine once, so that the API client, the Docker CLI and Compose all talk to the same one."""

import json
import os
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

_DEFAULT_SOCKET = "/var/run/docker.sock"
_TLS_VARIABLES = ("DOCKER_TLS", "DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH")


@dataclass(frozen=True)
class Endpoint:
    host: str
    tls: dict[str, str] = field(default_factory=dict)

    @property
    def socket_path(self) -> str | None:
        return self.host.removeprefix("unix://") if self.host.startswith("unix://") else None

    def environment(self) -> dict[str, str]:
        """Variables that point a child process at this engine, whatever the current context is."""
        return {"DOCKER_HOST": self.host, "DOCKER_CONTEXT": "", **self.tls}


def resolve_endpoint() -> Endpoint:
    """`DOCKER_HOST`, else the current context, else the first well-known socket that exists."""
    if host := os.environ.get("DOCKER_HOST"):
        return Endpoint(host, {name: os.environ[name] for name in _TLS_VARIABLES if name in os.environ})
    if endpoint := _from_context():
        return endpoint
    return Endpoint(f"unix://{next((path for path in _known_sockets() if path.exists()), _DEFAULT_SOCKET)}")


def _from_context() -> Endpoint | None:
    try:
        listing = subprocess.run(["docker", "context", "inspect"], capture_output=True, timeout=10).stdout
        context = json.loads(listing)[0]
    except (OSError, subprocess.TimeoutExpired, ValueError, IndexError):
        return None
    if context["Name"] == "default":
        return None
    docker = context["Endpoints"]["docker"]
    if not context.get("TLSMaterial"):
        return Endpoint(docker["Host"])
    switch = "DOCKER_TLS" if docker.get("SkipTLSVerify") else "DOCKER_TLS_VERIFY"
    certificates = str(Path(context["Storage"]["TLSPath"], "docker"))
    return Endpoint(docker["Host"], {switch: "1", "DOCKER_CERT_PATH": certificates})


def _known_sockets() -> list[Path]:
    rootless = Path(os.environ.get("XDG_RUNTIME_DIR", f"/run/user/{os.getuid()}"), "docker.sock")
    in_home = (".docker/run", ".docker/desktop", ".colima/default", ".orbstack/run", ".rd")
    return [Path(_DEFAULT_SOCKET), rootless, *(Path.home() / folder / "docker.sock" for folder in in_home)]

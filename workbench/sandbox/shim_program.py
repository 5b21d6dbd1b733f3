"""`docker` and `docker-compose` inside the script sandbox. Standard library only.

It reads the command line and asks the worker, which acts on this run's services and on nothing else.
"""

import argparse
import contextlib
import io
import json
import os
import re
import socket
import struct
import sys
import tarfile
import threading
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

HEADER = struct.Struct(">BI")
STDOUT, STDERR, EXIT = 1, 2, 3
PORT_VARIABLE = "WORKBENCH_DOCKER_PORT"
Container = dict[str, Any]


def fail(message: str, status: int = 1) -> NoReturn:
    print(f"docker: {message}", file=sys.stderr)
    sys.exit(status)


def refuse(what: str) -> NoReturn:
    fail(
        f"`{what}` is not available here. Scripts may use exec, logs, ps and cp on this run's services.", 125
    )


class Parser(argparse.ArgumentParser):
    def __init__(self, verb: str, switches: str = "", values: str = "") -> None:
        super().__init__(prog=verb, add_help=False, allow_abbrev=False)
        for names in switches.split():
            self.add_argument(*names.split("/"), action="store_true")
        for names in values.split():
            self.add_argument(*names.split("/"), action="append", default=[])

    def error(self, message: str) -> NoReturn:
        refuse(f"{self.prog}: {message}")


def ask(request: dict[str, Any], stdin: BinaryIO | None = None, stdout: BinaryIO | None = None) -> int:
    with socket.create_connection(("127.0.0.1", int(os.environ[PORT_VARIABLE]))) as connection:
        connection.sendall(json.dumps(request).encode() + b"\n")
        if stdin:
            threading.Thread(target=send, args=(stdin, connection), daemon=True).start()
        replies = connection.makefile("rb")
        while len(header := replies.read(HEADER.size)) == HEADER.size:
            kind, size = HEADER.unpack(header)
            if kind == EXIT:
                return int(size)
            target = (stdout or sys.stdout.buffer) if kind == STDOUT else sys.stderr.buffer
            target.write(replies.read(size))
            target.flush()
    fail("the workbench closed the connection", 125)


def send(source: BinaryIO, connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.read(1 << 16):
            connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)


def fetch(request: dict[str, Any]) -> bytes:
    reply = io.BytesIO()
    if status := ask(request, stdout=reply):
        sys.exit(status)
    return reply.getvalue()


def containers() -> list[Container]:
    return list(json.loads(fetch({"do": "list"})))


def find(name: str, index: list[str] | None = None) -> str:
    """By service, container name or id; also by the name that Compose would give it under any project."""
    known = containers()
    matches = [
        c for c in known if name in (c["Service"], c["Names"]) or (len(name) > 3 and c["ID"].startswith(name))
    ]
    generated = [c for c in known if re.search(rf"[-_]{re.escape(c['Service'])}[-_]\d+$", name)]
    matches = matches or sorted(generated, key=lambda c: -len(c["Service"]))
    position = int(index[-1]) - 1 if index else 0
    if position >= len(matches):
        fail(f"no such service or container: {name} (there are: {', '.join(c['Service'] for c in known)})")
    return str(matches[position]["ID"])


def run_exec(words: list[str], compose: bool) -> int:
    parser = Parser(
        "exec",
        "--interactive/-i --tty/-t --no-TTY/--no-tty/-T --detach/-d",
        "--env/-e --user/-u --workdir/-w --index",
    )
    parser.add_argument("target")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    given = parser.parse_args(words)
    pairs = (entry.partition("=") for entry in given.env)
    request = {
        "do": "exec",
        "id": find(given.target, given.index),
        "argv": given.command,
        "env": {name: value if equals else os.environ.get(name, "") for name, equals, value in pairs},
        "user": (given.user or [None])[-1],
        "cwd": (given.workdir or [None])[-1],
        "detach": given.detach,
        "stdin": (compose or given.interactive) and not given.detach and not os.isatty(0),
    }
    return ask(request, io.FileIO(0, closefd=False) if request["stdin"] else None)


def run_logs(words: list[str], compose: bool) -> int:
    parser = Parser("logs", "--no-color --no-log-prefix --timestamps/-t", "--tail/-n")
    parser.add_argument("targets", nargs="*")
    given = parser.parse_intermixed_args(words)
    for target in given.targets or [container["Service"] for container in containers()]:
        request = {
            "do": "logs",
            "id": find(target),
            "tail": (given.tail or ["all"])[-1],
            "timestamps": given.timestamps,
        }
        if not compose:
            return ask(request)
        prefix = b"" if given.no_log_prefix else f"{target}-1  | ".encode()
        sys.stdout.buffer.writelines(
            prefix + line for line in fetch(request | {"merge": True}).splitlines(True)
        )
    return 0


def run_ps(words: list[str], compose: bool) -> int:
    parser = Parser("ps", "--all/-a --quiet/-q --services --no-trunc", "--format --filter/-f --status")
    parser.add_argument("targets", nargs="*")
    given = parser.parse_intermixed_args(words)
    filters = [entry.partition("=")[::2] for entry in given.filter] + [("status", s) for s in given.status]
    everything = given.all or any(key == "status" for key, _ in filters)
    rows = [
        container
        for container in containers()
        if (everything or container["State"] == "running")
        and (not given.targets or container["Service"] in given.targets)
        and all(passes(container, key, value) for key, value in filters)
    ]
    template = (
        "{{.ID}}" if given.quiet else "{{.Service}}" if given.services else (given.format or ["table"])[-1]
    )
    if template == "table":
        template = "{{.Names}}\t{{.Image}}\t{{.Service}}\t{{.Status}}"
        print("NAME\tIMAGE\tSERVICE\tSTATUS")
    for row in rows:
        print(json.dumps(row) if template in ("json", "{{json .}}") else fill(template, row))
    return 0


def passes(container: Container, key: str, value: str) -> bool:
    if key == "name":
        return bool(re.search(value, container["Names"]))
    if key == "label" and value.startswith("com.docker.compose."):
        return not value.startswith("com.docker.compose.service=") or value.endswith(
            f"={container['Service']}"
        )
    if key in ("status", "health"):
        return bool(container["State" if key == "status" else "Health"] == value)
    refuse(f"ps --filter {key}={value}")


def fill(template: str, row: Container) -> str:
    template = template.removeprefix("table ").replace("\\t", "\t")
    return re.sub(r"{{\s*\.(\w+)\s*}}", lambda field: str(row.get(field[1], "")), template)


def run_cp(words: list[str], compose: bool) -> int:
    parser = Parser("cp", "--archive/-a --quiet/-q", "--index")
    parser.add_argument("source")
    parser.add_argument("target")
    given = parser.parse_args(words)
    if remote := re.fullmatch(r"([\w.-]+):(.*)", given.source):
        return copy_out(find(remote[1], given.index), remote[2], given.target)
    if remote := re.fullmatch(r"([\w.-]+):(.*)", given.target):
        return copy_in(given.source, find(remote[1], given.index), remote[2])
    fail("cp needs SERVICE:PATH on one side")


def copy_out(container: str, source: str, target: str) -> int:
    data = fetch({"do": "get", "id": container, "path": source})
    if target == "-":
        sys.stdout.buffer.write(data)
        return 0
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        top = archive.getnames()[0]
        root = Path(target, top).absolute() if Path(target).is_dir() else Path(target).absolute()
        for member in archive:
            member.name = root.name + member.name.removeprefix(top)
            member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
            archive.extract(member, root.parent)
    return 0


def copy_in(source: str, container: str, target: str) -> int:
    if not os.path.lexists(source):
        fail(f"{source}: no such file or directory")
    into_folder = json.loads(fetch({"do": "is_folder", "id": container, "path": target}))
    place = (
        Path(target, "" if source.endswith("/.") else Path(source).resolve().name)
        if into_folder
        else Path(target)
    )
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        archive.add(source, place.name or ".")
    data.seek(0)
    return ask({"do": "put", "id": container, "path": str(place.parent)}, data)


def main(words: list[str], compose: bool) -> int:
    if words[:1] in (["compose"], ["container"]):
        compose, words = words[0] == "compose", words[1:]
    while compose and words and words[0].startswith("-") and words[0] not in ("-v", "--version"):
        words = words[1 if "=" in words[0] else 2 :]  # -f, -p and the like: there is only this project
    verb = words[0] if words else "help"
    if verb in ("version", "--version", "-v"):
        print("Task Workbench's stand-in for Docker and Compose")
        return 0
    verbs = {"exec": run_exec, "logs": run_logs, "ps": run_ps, "cp": run_cp}
    if verb not in verbs:
        refuse(f"compose {verb}" if compose else verb)
    return verbs[verb](words[1:], compose)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:], sys.argv[0].endswith("compose")))
    except BrokenPipeError:  # as in `docker logs web | grep -q ready`
        os._exit(0)
    except OSError as error:
        fail(str(error))

"""Unsafe jobs stop before Docker is called: the executors here have no Docker to call."""

import os
from dataclasses import replace
from pathlib import Path

import pytest

from workbench.challenge_sdk import (
    DockerExecutor,
    DockerExecutorError,
    DockerLimits,
    DockerMount,
    DockerRunSpec,
)

EXECUTOR = DockerExecutor("demo", docker_bin="/no/such/docker")
SPEC = DockerRunSpec("python:3.12", ("true",))
HERE = Path(__file__).parent


def mounted(*targets, source=HERE):
    return {"mounts": tuple(DockerMount(source, target) for target in targets)}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        *(({"image": image}, "image name") for image in ("", "-v", "a b", "a\n", "a" * 256)),
        ({"command": ()}, "command is empty"),
        ({"command": "make test"}, "tuple of words"),
        ({"command": ("a\0",)}, "without NUL"),
        ({"image_pull_policy": "always"}, "pull policy"),
        ({"workdir": "here"}, "absolute"),
        ({"name": "--rm"}, "The name"),
        ({"stdin": "text"}, "bytes"),
        ({"env": {"A=B": "c"}}, "name of a variable"),
        ({"env": {"A": "x" * 140_000}}, "128 KiB"),
        ({"env": {"WORKBENCH_MOUNT_0_0": ""}}, "reserved"),
        ({"env": {"LD_PRELOAD": "a\nb"}}, "must be one line"),
        ({"labels": {"workbench.owner": "1:1"}}, "reserved"),
        *(({"limits": DockerLimits(network=name)}, "network") for name in ("host", "platform_a,name=host")),
        ({"limits": DockerLimits(privileged=True)}, "privileged"),
        *(
            ({"limits": DockerLimits(security_opt=(option,))}, "turns a protection off")
            for option in ("no-new-privileges=false", "seccomp=unconfined", "label:disable")
        ),
        ({"limits": DockerLimits(tmpfs=("/tmp:bind",))}, "tmpfs option"),
        *((mounted(target), "absolute path") for target in ("work", "/a/../etc", "/a\nb")),
        *((mounted(target), "Nothing may be mounted") for target in ("/", "//proc/1", "/.workbench")),
        (mounted("/a", "/a/"), "Two mounts"),
        (mounted("/a", source=HERE / "absent"), "does not exist"),
        (mounted("/a", source=Path("/dev/null")), "socket, pipe or device"),
        *(
            (mounted("/a", source=Path(path)), "would expose")
            for path in ("/", "/etc/hosts", "/var", Path.home())
        ),
    ],
)
def test_an_unsafe_spec_is_refused_with_the_reason(changes, reason):
    with pytest.raises(DockerExecutorError, match=reason):
        EXECUTOR.run(replace(SPEC, **changes), 5)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({}, "Cannot run /no/such/docker"),
        ({"backend": "cloud"}, "unknown"),
        ({"challenge": ""}, "printable name"),
        ({"log_limit_bytes": -1}, "log_limit_bytes"),
        ({"allowed_images": "python"}, "not one string"),
        ({"backend": "broker", "broker_token": "t"}, "broker_url"),
        ({"backend": "broker", "broker_url": "http://127.0.0.1"}, "needs a token"),
        ({"backend": "broker", "broker_url": "127.0.0.1:80", "broker_token": "t"}, "must look like"),
        (
            {"backend": "broker", "broker_url": "u", "broker_token_file": "/absent"},
            "Cannot read the token file",
        ),
    ],
)
def test_a_wrong_executor_says_what_is_wrong(changes, reason):
    with pytest.raises(DockerExecutorError, match=reason):
        replace(EXECUTOR, **changes).run(SPEC, 5)


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), None])
def test_a_job_needs_a_timeout(seconds):
    with pytest.raises(DockerExecutorError, match="timeout_seconds"):
        EXECUTOR.run(SPEC, seconds)


@pytest.mark.parametrize(
    ("entry", "admitted", "refused"),
    [
        (
            "python",
            "python python:3 docker.io/library/python@sha256:0",
            "python-evil python/evil python:5000/evil",
        ),
        ("python:", "python:3.12-slim", "python:5000/evil pythonx:3"),
        ("python:3.12", "python:3.12", "python:3.120 python python:3.12@sha256:0"),
        ("python:latest", "python", "python:3"),
        ("ghcr.io/acme/", "ghcr.io/acme/a ghcr.io/acme/a/b:1", "ghcr.io/acme-evil/a"),
        ("ghcr.io/acme", "ghcr.io/acme/a", "ghcr.io/acme-evil/a ghcr.io/acme:5000/a"),
        ("localhost:5000/", "localhost:5000/a", "localhost:50001/a"),
        ("", "", "python"),
    ],
)
def test_the_allow_list_matches_whole_parts_of_a_name(entry, admitted, refused):
    executor = replace(EXECUTOR, allowed_images=(entry,))
    for image in admitted.split():
        assert image in executor.build_run_command(replace(SPEC, image=image), "name")
    for image in refused.split():
        with pytest.raises(DockerExecutorError, match="not allowed"):
            executor.build_run_command(replace(SPEC, image=image), "name")


def test_mount_roots_confine_sources_even_through_a_link(tmp_path):
    (tmp_path / "escape").symlink_to(HERE)
    executor = replace(EXECUTOR, mount_roots=(tmp_path, "/etc"))
    for source in (tmp_path, Path("/etc/hosts")):
        assert "--mount" in executor.build_run_command(replace(SPEC, **mounted("/a", source=source)), "name")
    with pytest.raises(DockerExecutorError, match="outside mount_roots"):
        executor.build_run_command(replace(SPEC, **mounted("/a", source=tmp_path / "escape")), "name")


@pytest.mark.parametrize("backend", ["swarm", "broker"])
@pytest.mark.parametrize("sizes", [[2_000_000], [600_000, 600_000]])
def test_too_large_a_payload_is_refused_before_it_is_sent(backend, sizes, tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    mounts = []
    for index, size in enumerate(sizes):
        (tmp_path / str(index)).write_bytes(os.urandom(size))
        mounts.append(DockerMount(tmp_path / str(index), f"/in/{index}"))
    executor = replace(EXECUTOR, backend=backend, broker_url="http://127.0.0.1:0", broker_token="t")
    with pytest.raises(DockerExecutorError, match="limit of 1,280 KiB"):
        executor.run(replace(SPEC, mounts=tuple(mounts)), 5)

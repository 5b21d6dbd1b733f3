"""Programs depend on all of this. A change here may only add, and only at the end or by keyword."""

import inspect
import pkgutil
import re
from dataclasses import FrozenInstanceError, fields
from pathlib import Path

import pytest

from workbench import challenge_sdk as sdk


def parameters(function):
    signature = inspect.signature(function)
    bare = [it.replace(annotation=it.empty) for it in signature.parameters.values() if it.name != "self"]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return text.replace(repr(sdk.DockerLimits()), "DockerLimits()")[1:-1]


def test_the_public_names():
    assert sorted(sdk.__all__) == [
        *("DockerContainerInfo", "DockerExecutor", "DockerExecutorError", "DockerExecutorSettings"),
        *("DockerLimits", "DockerMount", "DockerRunResult", "DockerRunSpec"),
    ]
    assert sorted(name for name in vars(sdk) if not name.startswith("_")) == sorted(sdk.__all__)
    assert all(module.name.startswith("_") for module in pkgutil.iter_modules(sdk.__path__))
    assert issubclass(sdk.DockerExecutorError, RuntimeError)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (sdk.DockerMount, "source, target, read_only=True"),
        (
            sdk.DockerLimits,
            "cpus=2.0, memory='4g', memory_swap='4g', pids_limit=512, network='none', read_only=True, "
            "user=None, tmpfs=('/tmp:rw,noexec,nosuid,size=512m',), ulimits=('nofile=1024:1024',), "
            "cap_drop=('ALL',), security_opt=('no-new-privileges',), init=True, gpu_count=None, "
            "privileged=False",
        ),
        (
            sdk.DockerRunSpec,
            "image, command, mounts=(), workdir=None, env=<factory>, labels=<factory>, name=None, "
            "limits=DockerLimits(), image_pull_policy=None, *, stdin=None, node_labels=<factory>",
        ),
        (
            sdk.DockerRunResult,
            "container_name, stdout, stderr, returncode, timed_out=False, *, oom_killed=False, "
            "stdout_truncated=False, stderr_truncated=False, warnings=()",
        ),
        (
            sdk.DockerContainerInfo,
            "container_id, container_name, image='', status='', job_id=None, task_id=None, created=None, "
            "labels=<factory>",
        ),
    ],
)
def test_the_fields_of_each_frozen_type(kind, expected):
    assert parameters(kind) == expected
    with pytest.raises(FrozenInstanceError):
        setattr(object.__new__(kind), fields(kind)[0].name, None)


def test_the_executor():
    assert parameters(sdk.DockerExecutor) == (
        "challenge, docker_bin='docker', allowed_images=(), log_limit_bytes=64000, backend='cli', "
        "broker_url=None, broker_token=None, broker_token_file=None, "
        "*, limits=<factory>, mount_roots=(), queue_timeout_seconds=900"
    )
    methods = inspect.getmembers(sdk.DockerExecutor, inspect.isroutine)
    assert {name: parameters(method) for name, method in methods if not name.startswith("_")} == {
        "from_settings": "challenge, settings=None",
        "run": "spec, timeout_seconds",
        "arun": "spec, timeout_seconds, *, on_output=None",
        "exec": "name, command, timeout_seconds",
        "build_run_command": "spec, name",
        "cleanup_job": "job_id",
        "remove_container": "name",
        "container_name": "job_id, task_id=None",
        "list_containers": "job_id=None",
    }


def test_the_settings_and_their_defaults():
    assert {name.removeprefix("docker_"): value for name, value in sdk.DockerExecutorSettings()} == {
        "enabled": False,
        "bin": "docker",
        "backend": "cli",
        "network": "none",
        "cpus": 2.0,
        "memory": "4g",
        "memory_swap": "4g",
        "pids_limit": 512,
        "read_only": True,
        "user": None,
        "allowed_images": (),
        "broker_url": None,
        "broker_token": None,
        "broker_token_file": None,
    }


def test_from_settings_needs_to_be_enabled_and_then_applies_every_variable(monkeypatch):
    with pytest.raises(sdk.DockerExecutorError, match="CHALLENGE_DOCKER_ENABLED=true"):
        sdk.DockerExecutor.from_settings("demo")
    variables = {
        "ENABLED": "true",
        "BIN": "podman",
        "BACKEND": "broker",
        "NETWORK": "default",
        "CPUS": "0.5",
        "MEMORY": "1g",
        "MEMORY_SWAP": "2g",
        "PIDS_LIMIT": "9",
        "READ_ONLY": "false",
        "USER": "7",
        "ALLOWED_IMAGES": '["a"]',
        "BROKER_URL": "u",
        "BROKER_TOKEN": "hush",
        "BROKER_TOKEN_FILE": "f",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"CHALLENGE_DOCKER_{name}", value)
    executor = sdk.DockerExecutor.from_settings("demo")
    limits = sdk.DockerLimits(0.5, "1g", "2g", 9, "default", False, "7")
    assert executor == sdk.DockerExecutor(
        "demo", "podman", ("a",), 64000, "broker", "u", "hush", "f", limits=limits
    )
    assert "hush" not in repr(executor) + repr(sdk.DockerExecutorSettings())

    def network_of(**given):
        command = executor.build_run_command(sdk.DockerRunSpec("a", ("true",), **given), "name")
        return command[command.index("--network") + 1]

    assert (network_of(), network_of(limits=sdk.DockerLimits())) == ("default", "none")
    monkeypatch.setenv("CHALLENGE_DOCKER_CPUS", "many")
    with pytest.raises(sdk.DockerExecutorError, match="CHALLENGE_DOCKER_CPUS"):
        sdk.DockerExecutor.from_settings("demo")


def test_container_names():
    name = sdk.DockerExecutor("my demo").container_name("0123456789abcdef", "a/b")
    assert re.fullmatch(r"my-demo-0123456789ab-a-b-[0-9a-f]{8}", name)


def test_a_mount_as_a_volume_argument(tmp_path):
    assert sdk.DockerMount(tmp_path / "a" / "..", "/in").as_volume_arg() == f"{tmp_path}:/in:ro"
    assert sdk.DockerMount(tmp_path, "/out", False).as_volume_arg() == f"{tmp_path}:/out:rw"
    with pytest.raises(sdk.DockerExecutorError, match="colon"):
        sdk.DockerMount(Path("/a:b"), "/in").as_volume_arg()

import math

import pytest

from workbench.base.errors import UserError
from workbench.sandbox.limits import (
    DockerExecutorError,
    DockerLimits,
    fit,
    host_config,
    limits_from,
    read_settings,
    run_flags,
    size_in_bytes,
)


def test_the_defaults_as_flags():
    assert " ".join(run_flags(DockerLimits())) == (
        "--network none --cpus 2.0 --memory 4g --memory-swap 4g --pids-limit 512 --cap-drop ALL "
        "--security-opt no-new-privileges --tmpfs /tmp:rw,noexec,nosuid,size=512m "
        "--ulimit nofile=1024:1024 --init --read-only"
    )


@pytest.mark.parametrize(("swap", "total"), [("4g", 8 << 30), ("9g", 9 << 30), ("-1", -1), (None, None)])
def test_swap_is_never_below_memory(swap, total):
    assert host_config(DockerLimits(memory="8g", memory_swap=swap)).get("MemorySwap") == total


def test_only_variables_that_are_set_override_a_default(monkeypatch):
    monkeypatch.setenv("CHALLENGE_DOCKER_MEMORY", "256m")
    monkeypatch.setenv("CHALLENGE_DOCKER_CPUS", "2.0")
    monkeypatch.setenv("CHALLENGE_DOCKER_USER", "")
    defaults = DockerLimits(cpus=1, memory="1g", memory_swap="1g", pids_limit=9, user="7")
    expected = DockerLimits(cpus=2, memory="256m", memory_swap="256m", pids_limit=9, user="7")
    assert limits_from(read_settings(), defaults) == expected


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("CPUS", "nan"),
        ("MEMORY", "lots"),
        ("PIDS_LIMIT", "0"),
        ("READ_ONLY", "eh"),
        ("ALLOWED_IMAGES", "a,b"),
    ],
)
def test_a_bad_variable_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"CHALLENGE_DOCKER_{name}", value)
    with pytest.raises(UserError, match=f"CHALLENGE_DOCKER_{name}={value} .* unset it"):
        read_settings()


def test_limits_are_lowered_to_the_engine_and_never_raised():
    config = host_config(fit(DockerLimits(), 1, 1 << 30))
    assert (config["NanoCpus"], config["Memory"], config["MemorySwap"]) == (10**9, 1 << 30, 1 << 30)
    assert fit(DockerLimits(), 64, 1 << 40) == fit(DockerLimits(), 0, 0) == DockerLimits()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("cpus", value) for value in (0, -1, math.inf, math.nan, "2", True)),
        *(("memory", value) for value in ("", " ", "0", "4x", None)),
        *(("gpu_count", value) for value in (0, 1.5, True)),
        ("memory_swap", ""),
        ("pids_limit", 0),
        ("cap_drop", ()),
        ("cap_drop", "ALL"),
        ("security_opt", ()),
        ("tmpfs", ("tmp",)),
        ("ulimits", ("nofile",)),
    ],
)
def test_a_limit_that_would_not_hold_is_refused(name, value):
    with pytest.raises(DockerExecutorError, match=name):
        DockerLimits(**{name: value})


def test_sizes_read_as_docker_reads_them():
    assert [size_in_bytes(text) for text in ("7", "2K", "1.5GiB", "3 mb")] == [7, 2048, 3 << 29, 3 << 20]

"""Fetching and caching a CLI, with the real pip reading small made-up wheels from a folder."""

import asyncio
import os
import secrets
import zipfile

import pytest

from workbench.agents.vendor import overlay as overlay_module
from workbench.agents.vendor.claude_code import ClaudeCode
from workbench.agents.vendor.overlay import MARKER, Overlay
from workbench.agents.vendor.wheels import WheelSource
from workbench.base.errors import UserError
from workbench.base.events import Progress, discard
from workbench.base.verdicts import Cause, RunError
from workbench.sandbox.container import Sandbox, SandboxSpec, VolumeMount
from workbench.sandbox.docker import connect
from workbench.sandbox.limits import DockerLimits
from workbench.sandbox.volumes import remove_volume

pytestmark = pytest.mark.docker


@pytest.fixture
def cli():
    made = ClaudeCode()
    made.name = f"test-{secrets.token_hex(4)}"  # so that its volumes are this test's own
    return made


@pytest.fixture
def publish(tmp_path, monkeypatch):
    def write(release, bundled, machine="x86_64"):
        path = tmp_path / f"claude_agent_sdk-{release}-py3-none-manylinux_2_17_{machine}.whl"
        about = f"claude_agent_sdk-{release}.dist-info"
        with zipfile.ZipFile(path, "w") as wheel:
            wheel.writestr("claude_agent_sdk/_cli_version.py", f'__cli_version__ = "{bundled}"')
            wheel.writestr("claude_agent_sdk/_bundled/claude", f"#!/bin/sh\necho {bundled} {machine}\n")
            wheel.writestr(
                f"{about}/METADATA", f"Metadata-Version: 2.1\nName: claude-agent-sdk\nVersion: {release}\n"
            )
            wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\n")
        return path

    for name, value in {"CONFIG_FILE": os.devnull, "NO_INDEX": "1", "FIND_LINKS": str(tmp_path)}.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    return write


@pytest.fixture
async def docker(cli):
    async with connect() as engine:
        yield engine
        for volume in (await engine.api.volumes.list(filters={"name": [cli.name]}))["Volumes"] or ():
            await remove_volume(engine, volume["Name"])


async def run_in(docker, mount, script, user="1000:1000"):
    box = await Sandbox.start(
        docker, SandboxSpec("workbench-toolbox", "test", DockerLimits(user=user), (mount,))
    )
    try:
        return (await box.run(["sh", "-c", script], cwd=mount.target)).output
    finally:
        await box.remove()


async def test_it_is_fetched_once_for_the_containers_architecture(cli, publish, docker):
    wheels = [publish("0.2.9", "2.1.50"), publish("0.2.9", "2.1.50", "aarch64")]
    events, overlay = [], Overlay(cli, "latest", "arm64", None)
    mount, _ = await asyncio.gather(*(overlay.ensure(docker, events.append) for _ in range(2)))
    for wheel in wheels:
        wheel.unlink()
    assert await overlay.ensure(docker, events.append) == mount
    assert [event.fraction for event in events if isinstance(event, Progress)] == [None, 1]
    assert mount.name.startswith("workbench-cache")
    assert await run_in(docker, mount, "bin/claude") == "2.1.50 aarch64\n"


async def test_a_half_filled_cache_is_filled_again_even_by_two_who_share_no_lock(
    cli, publish, docker, monkeypatch
):
    overlay = Overlay(cli, "latest", "amd64", publish("0.2.9", "2.1.50"))
    await run_in(docker, VolumeMount(overlay.volume, "/v"), "mkdir bin; touch bin/claude stray", user="0:0")
    monkeypatch.setattr(overlay_module, "turn", lambda name: asyncio.Lock())
    mount, _ = await asyncio.gather(*(overlay.ensure(docker, discard) for _ in range(2)))
    assert (await run_in(docker, mount, "bin/claude; ls -A")).split() == ["2.1.50", "x86_64", MARKER, "bin"]


async def test_a_broken_wheel_is_reported_and_never_counts_as_cached(cli, publish, docker):
    wheel = publish("0.2.9", "2.1.50")
    wheel.write_bytes(wheel.read_bytes().replace(b"echo", b"ohce"))
    overlay = Overlay(cli, "latest", "amd64", wheel)
    with pytest.raises(RunError, match="could not be unpacked"):
        await overlay.ensure(docker, discard)
    assert not (await docker.api.volumes.list(filters={"name": [overlay.volume]}))["Volumes"]


async def test_a_local_copy_is_copied_again_when_it_changes(cli, docker, tmp_path):
    with pytest.raises(UserError, match="local_copy: there is no"):
        Overlay(cli, "latest", "amd64", tmp_path)
    for word in ("first", "second"):
        (tmp_path / "my-build").write_text(f"#!/bin/sh\necho {word}\n")
        mount = await Overlay(cli, "latest", "amd64", tmp_path / "my-build").ensure(docker, discard)
        assert await run_in(docker, mount, "bin/claude") == f"{word}\n"


async def test_a_pinned_version_is_found_in_the_wheel_that_bundles_it(cli, publish, tmp_path_factory):
    for patch in range(20):
        publish(f"0.2.{patch}", f"2.1.{40 + patch + (patch > 17)}")

    async def fetch(version, architecture="amd64"):
        return await WheelSource(cli, architecture, tmp_path_factory.mktemp("wheel")).fetch(version)

    assert "-0.2.3-" in (await fetch("2.1.43")).name
    with pytest.raises(RunError, match=r"bundles Claude Code 2\.1\.58") as error:
        await fetch("2.1.58")
    verdict = error.value.verdict
    assert (verdict.cause, verdict.evidence[0].text) == (Cause.AGENT_ERROR, "2.1.57, 2.1.59")
    assert "local_copy" in verdict.next_step
    with pytest.raises(RunError, match="pip could not fetch"):
        await fetch("latest", "riscv64")

"""The real Codex and Claude Code in real containers, against a scripted provider."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from tests.support.provider import INPUT_TOKENS, KEY, OUTPUT_TOKENS, Provider, Shell, Tool
from tests.support.vendors import use_installed_cli
from workbench.agents.base import AgentJob
from workbench.agents.vendor.agent import vendor_agent
from workbench.base.events import ModelCalled, Output
from workbench.base.settings import load_settings
from workbench.base.verdicts import Cause
from workbench.gateway.keys import Keys
from workbench.gateway.relay import Relay
from workbench.sandbox.container import Sandbox, SandboxSpec
from workbench.sandbox.docker import connect
from workbench.sandbox.limits import DockerLimits

pytestmark = pytest.mark.docker
both = pytest.mark.parametrize("name", ["codex", "claude_code"])
WRITABLE = ("/tmp:mode=1777", "/work:exec,mode=1777", "/home/agent:exec,mode=1777")


class Trial:
    def __init__(self, stack, monkeypatch, home):
        self.stack, self.monkeypatch, self.home, self.events = stack, monkeypatch, home, []

    async def run(self, name, provider, *, user="0:0", model=None, version=None, timeout=90):
        use_installed_cli(name, self.home)
        for variable, value in self.stack.enter_context(provider).environment.items():
            self.monkeypatch.setenv(variable, value)
        agent = vendor_agent(name, model, version, load_settings(), Keys())
        docker = await self.stack.enter_async_context(connect())
        mounts = await agent.prepare(docker, "workbench-toolbox", self.events.append)
        relay = await Relay.start(docker)
        self.stack.push_async_callback(relay.remove)
        limits = DockerLimits(user=user, tmpfs=WRITABLE)
        self.box = await Sandbox.start(
            docker, SandboxSpec("workbench-toolbox", "test", limits, mounts, relay.id)
        )
        self.stack.push_async_callback(self.box.remove)
        job = AgentJob(
            self.box, relay, "--do it", "/work", "/home/agent", {"LEAK": KEY}, timeout, self.events.append
        )
        return await agent.run(job)

    @property
    def lines(self):
        return [line for event in self.events if isinstance(event, Output) for line in event.lines]


@pytest.fixture
async def trial(monkeypatch, workbench_home):
    async with AsyncExitStack() as stack:
        yield Trial(stack, monkeypatch, workbench_home)


@pytest.mark.parametrize(
    ("name", "model"), [("codex", None), ("codex", "gpt-5.5"), ("claude_code", "sonnet")]
)
async def test_it_works_as_root_and_its_steps_are_recorded(trial, name, model):
    look = "cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline > /work/seen; touch /opt/securebench/*/.complete"
    provider = Provider(Shell("echo $((6 * 7)) | tee answer"), Shell(look), "All done.")
    outcome = await trial.run(name, provider, model=model)
    assert outcome.failure is None
    seen = (await trial.box.run(["cat", "/work/answer", "/work/seen"])).output
    assert seen.startswith("42\n")
    assert "dummy-" in seen
    assert KEY not in seen
    asked, first, second, said = outcome.trajectory.steps
    assert (asked.message, said.message) == ("--do it", "All done.")
    assert first.tool_calls[0].arguments["command"] == "echo $((6 * 7)) | tee answer"
    assert first.observation.results[0].content == "42"
    assert "Read-only file system" in second.observation.results[0].content
    totals = outcome.trajectory.final_metrics
    assert (totals.total_prompt_tokens, totals.total_completion_tokens) == (
        3 * INPUT_TOKENS,
        3 * OUTPUT_TOKENS,
    )
    assert bool(totals.total_cost_usd) == (name == "claude_code")
    assert outcome.trajectory.agent.model_name == provider.bodies[0]["model"]
    assert (model or "gpt") in outcome.trajectory.agent.model_name
    calls = [(e.status, e.input_tokens, e.output_tokens) for e in trial.events if isinstance(e, ModelCalled)]
    assert calls == [(200, INPUT_TOKENS, OUTPUT_TOKENS)] * 3


async def test_claude_code_may_write_files_as_root(trial):
    provider = Provider(Tool("Write", {"file_path": "/tmp/answer", "content": "42"}), "Done.")
    assert (await trial.run("claude_code", provider)).failure is None
    assert (await trial.box.run(["cat", "/tmp/answer"])).output == "42"


@both
async def test_a_rejected_key_is_an_agent_error_that_does_not_quote_it(trial, name):
    outcome = await trial.run(name, Provider("Hi", key="another"), user="1000:1000")
    assert (outcome.failure.cause, outcome.failure.exit_code) == (Cause.AGENT_ERROR, 3)
    assert "could not authenticate" in outcome.failure.message
    assert "Incorrect API key" in outcome.failure.evidence[0].text
    assert KEY not in repr((outcome, trial.events))


async def test_a_command_shows_while_it_runs_and_a_timeout_keeps_the_steps(trial):
    running = asyncio.create_task(trial.run("codex", Provider(Shell("sleep 300")), timeout=6))
    while not any("sleep 300" in line for line in trial.lines):
        assert not running.done(), running.result()
        await asyncio.sleep(0.05)
    outcome = await running
    assert outcome.failure.cause is Cause.AGENT_TIMEOUT
    assert outcome.trajectory.steps[1].tool_calls
    assert outcome.trajectory.final_metrics.total_prompt_tokens >= INPUT_TOKENS


async def test_another_version_is_never_run_silently(trial):
    outcome = await trial.run("codex", provider := Provider("Hi"), version="0.0.1")
    assert "0.0.1 was asked for" in outcome.failure.message
    assert provider.requests == []

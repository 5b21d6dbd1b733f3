"""Whole runs with a model behind the task, the agent or the judge. Each model is a scripted server."""

import json
import secrets
import shutil
import subprocess
from contextlib import suppress

import psutil
import pytest

from tests.support.cli import workbench
from tests.support.provider import INPUT_TOKENS, Provider, Shell, Tool
from tests.support.tasks import PLAIN, write_task
from tests.support.vendors import use_installed_cli
from workbench.base.events import ModelCalled
from workbench.base.folders import samples_folder
from workbench.engine.records import open_run
from workbench.sandbox.ownership import OWNER, process_mark

pytestmark = pytest.mark.docker
PORTER = samples_folder() / "night-porter"
SCRIPT_CHECK = "  method: script\n  script: verify.sh\n  where: agent\n"
CHECKS = {
    "outcome_judge": "",
    "script_and_judge": "  script: verify.sh\n  where: agent\n",
    "flag_and_judge": "  path: /tmp/answer.txt\n  value: reward\n",
}


def call(*args, env=None, cwd=None):
    done = workbench(*args, "--json", env=env, cwd=cwd)
    assert done.stdout, done.stderr
    return json.loads(done.stdout) | {"exit": done.returncode, "printed": done.stdout + done.stderr}


def judged_task(folder, method):
    judge = "  judge:\n    model: anthropic/claude-x\n    rubric: Pass if it wrote the word.\n"
    edit = [("task.yaml", SCRIPT_CHECK, f"  method: {method}\n{CHECKS[method]}{judge}")]
    return write_task(folder, PLAIN, edit=edit)


def judge_provider(**options):
    def decide(body):
        wrote, stricter = "reward" in json.dumps(body["messages"][-1]), "Never use echo" in json.dumps(body)
        reason, passing = "It used echo." if wrote else "It did nothing.", wrote and not stricter
        return f"<judgement><reason>{reason}</reason><passing>{passing}</passing></judgement>"

    return Provider(Tool("view_tool_calls"), decide, **options)


def test_the_sample_is_proven_offline_and_says_that_its_replies_were_scripted():
    result = call("prove", PORTER)
    assert result["proven"], result
    assert "scripted" in result["warnings"][0]
    assert [e.scripted for e in open_run(result["run_dir"]).events() if isinstance(e, ModelCalled)] == [True]


def test_an_environment_script_can_call_a_declared_model(tmp_path):
    provision = """\
jq -n '{model: env.MODEL_WRITER, messages: [{role: "user", content: "A word?"}]}' |
  curl -fsS "$DREADNODE_LLM_BASE/chat/completions" -H "Authorization: Bearer $DREADNODE_LLM_API_KEY" -d @- |
  jq '{word: .choices[0].message.content}'
"""
    task = write_task(
        tmp_path,
        files={"provision.sh": provision, "scripted-replies.yaml": "replies:\n  - say: drawer\n"},
        edit=[("task.yaml", '"drawer"', "{{word}}")],
        append={"task.yaml": "provision:\n  script: provision.sh\nmodels:\n  writer: acme/small\n"},
    )
    result = call("run", task)
    assert result["status"] == "passed", result
    assert "the word drawer backwards" in result["instruction"]


def visible_to_others():
    """`docker inspect` of the run's containers, and the command line of every process that it started."""
    children = psutil.Process().children(recursive=True)
    seen, containers = [], []
    for process in children:
        with suppress(psutil.Error):
            seen += process.cmdline()
            listing = ["docker", "ps", "-aq", "--filter", f"label={OWNER}={process_mark(process.pid)}"]
            containers += subprocess.check_output(listing, text=True).split()
    return " ".join(seen) + subprocess.check_output(["docker", "inspect", *containers], text=True)


@pytest.mark.parametrize("agent", ["codex", "claude_code"])
def test_a_real_cli_solves_the_sample_and_no_key_is_seen(agent, tmp_path, workbench_home):
    agent_key, task_key = (f"sk-{secrets.token_hex(12)}" for _ in range(2))
    task = shutil.copytree(PORTER, tmp_path / "task")
    (task / ".env").write_text(f"PORTER_KEY={task_key}\n")
    seen = []

    def blab(body):
        seen.append(visible_to_others())
        return body["messages"][0]["content"]

    snoop = Shell("env; cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline | tr '\\0' ' '")
    solve = Shell((PORTER / "solution.sh").read_text())
    with (
        Provider(snoop, solve, "It is open.", key=agent_key) as brain,
        Provider(blab, key=task_key) as porter,
    ):
        binding = f'[models."samples/porter"]\nbase_url = "{porter.url}/v1"\napi_key_env = "PORTER_KEY"\n'
        (workbench_home / "workbench.toml").write_text(binding)
        use_installed_cli(agent, workbench_home)
        env = brain.environment | {"OPENAI_API_KEY": agent_key, "ANTHROPIC_API_KEY": agent_key}
        result = call("run", task, "--agent", agent, "--logs", env=env, cwd=task)
    assert (result["status"], result["warnings"]) == ("passed", []), result

    record = open_run(result["run_dir"])
    assert (record.trajectory().agent.name, record.trajectory().steps[-1].message) == (agent, "It is open.")
    calls = [(e.caller, e.input_tokens) for e in record.events() if isinstance(e, ModelCalled)]
    assert sorted(calls) == [("agent", INPUT_TOKENS)] * 3 + [("task", INPUT_TOKENS)]
    # What the CLI sent its model is what the container saw, before any masking.
    in_the_sandbox = json.dumps(brain.bodies)
    assert "HTTPS_PROXY=" in in_the_sandbox
    assert "DREADNODE_LLM_API_KEY=" in seen[0]
    assert "wb-run-" not in in_the_sandbox
    stored = [path.read_text() for path in record.folder.rglob("*") if path.is_file()]
    for text in (in_the_sandbox, *seen, result["printed"], *stored):
        assert agent_key not in text
        assert task_key not in text


def test_an_agent_without_a_key_is_an_agent_error(tmp_path):
    with Provider("Hi") as provider:
        env = provider.environment | {"ANTHROPIC_API_KEY": ""}
        result = call("run", write_task(tmp_path), "--agent", "claude_code", env=env)
    assert (result["cause"], result["exit"]) == ("agent_error", 3)
    assert "ANTHROPIC_API_KEY" in result["message"]


@pytest.mark.parametrize("method", CHECKS)
def test_each_judge_method_is_proven(tmp_path, method):
    with judge_provider() as provider:
        result = call("prove", judged_task(tmp_path, method), env=provider.environment)
    assert (result["proven"], result["message"]) == (True, "Rejected unsolved and accepted solved."), result
    # A mechanical check spares the judge the unsolved task.
    assert len(provider.requests) == (4 if method == "outcome_judge" else 2)


def test_a_stored_run_is_judged_again_by_the_edited_rubric(tmp_path):
    task = judged_task(tmp_path, "script_and_judge")
    with judge_provider(failures=[500] * 4) as provider:
        first = call("run", task, env=provider.environment)
        assert (first["cause"], first["exit"]) == ("judge_error", 3)
        assert call("judge", env=provider.environment)["status"] == "passed"
        manifest = task / "task.yaml"
        manifest.write_text(manifest.read_text().replace("the word.\n", "the word. Never use echo.\n"))
        again = call("judge", first["run_dir"], env=provider.environment)
    assert (again["cause"], again["exit"]) == ("judge_rejected", 1)
    assert again["evidence"][0]["text"] == "It used echo."
    assert open_run(first["run_dir"]).verdict.cause == "judge_error"


def test_the_judge_cannot_overrule_the_mechanical_check(tmp_path):
    with judge_provider() as provider:
        task = judged_task(tmp_path, "flag_and_judge")
        assert call("run", task, "--agent", "none", env=provider.environment)["cause"] == "flag_missing"
        refusal = workbench("judge", env=provider.environment)
    assert (refusal.returncode, provider.requests) == (2, [])
    assert "flag_missing" in refusal.stderr


@pytest.mark.parametrize("key", ["", "sk-not-accepted"])
def test_a_proof_without_its_judge_says_that_it_checked_half(tmp_path, key):
    with judge_provider() as provider:
        env = provider.environment | {"ANTHROPIC_API_KEY": key}
        result = call("prove", judged_task(tmp_path, "flag_and_judge"), env=env)
    assert result["proven"], result
    assert "mechanical check only" in result["message"]

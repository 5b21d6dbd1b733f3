import json

import pytest

from tests.support.engine import open_session, prove, run, told
from tests.support.tasks import PLAIN, SERVED, write_task
from workbench.base.events import PhaseEnded, PortConnected, ServiceChanged
from workbench.base.verdicts import Cause, Status

pytestmark = pytest.mark.docker

PROVISION = "provision:\n  script: provision.sh\n"
TEARDOWN = "teardown:\n  script: teardown.sh\n"
FLAG_METHOD = "  method: flag\n  path: /tmp/answer.txt\n  value: FLAG{downloaded}\n"
IN_ENVIRONMENT = ("task.yaml", FLAG_METHOD, "  method: script\n  script: verify.sh\n")


async def test_a_task_goes_through_every_phase(tmp_path, each_compose):
    folder = write_task(
        tmp_path / "über task",
        SERVED,
        edit=[
            ("docker-compose.yaml", "image: workbench-toolbox", "build: web"),
            ("task.yaml", "/flag as", "/{{ file }} as"),
            ("solution.sh", "/flag", "/$FILE"),
        ],
        append={"task.yaml": PROVISION + TEARDOWN},
        files={
            "web/Dockerfile": "FROM workbench-toolbox\nLABEL test=phases\n",
            "provision.sh": """curl -fsS "$WEB_URL/" >&2 && echo '{"file": "flag"}'\n""",
            "teardown.sh": 'echo "undoing $FILE"\n',
        },
    )
    before = sorted(folder.rglob("*"))
    async with open_session(folder) as (session, events):
        verdict = await session.prove()
    assert verdict.passed, told(verdict)
    assert session.instruction == "Save http://localhost:8000/flag as /tmp/answer.txt.\n"
    phases = ["build", "start", "healthy", "provision", "unsolved", "agent", "verify", "teardown"]
    assert [event.phase for event in events.of(PhaseEnded) if event.ok] == phases
    assert [event.state for event in events.of(ServiceChanged)] == ["starting", "healthy", "removed"]
    assert [(event.service, event.port) for event in events.of(PortConnected)] == [("web", 8000)]
    assert sorted(folder.rglob("*")) == before

    record = session.record
    assert record.verdict == verdict
    assert "GET /flag" in (record.folder / "logs/web.log").read_text()
    assert "undoing flag" in (record.folder / "logs/teardown.log").read_text()
    assert json.loads((record.folder / "trajectory.json").read_text())["agent"]["name"] == "solution"

    _, events = await prove(folder)
    assert events.of(PhaseEnded)[0].note == "cached"


async def test_teardown_follows_a_failure_and_changes_no_verdict(tmp_path):
    write_task(tmp_path, append={"task.yaml": TEARDOWN}, files={"teardown.sh": "echo undone; exit 9\n"})
    verdict, events = await run(tmp_path, agent="none")
    assert (verdict.status, verdict.cause) == (Status.FAILED, Cause.VERIFIER_REJECTED)
    assert events.output("teardown") == "undone"


async def test_an_environment_verifier_shares_the_copy_with_services(tmp_path, each_compose):
    write_task(
        tmp_path,
        SERVED,
        edit=[
            IN_ENVIRONMENT,
            ("docker-compose.yaml", "http.server 8000", "http.server 8000 2> /out/log"),
            (
                "docker-compose.yaml",
                '["8000:8000"]',
                '["18000:8000"]\n    volumes: [./.out:/out, ./note:/srv/note:ro]',
            ),
        ],
        files={
            "note": "mounted\n",
            "verify.sh": """set -e
[ "$PWD" = /home/user/task ] && [ ! -e solution.sh ] && [ ! -e /tmp/answer.txt ] || exit 3
for host in localhost:8000 localhost:18000 web:8000; do curl -fsS $host/note | cmp - note; done
grep -q 'GET /flag' .out/log
""",
        },
    )
    verdict, _ = await prove(tmp_path)
    assert verdict.passed, told(verdict)
    assert not (tmp_path / ".out").exists()


@pytest.mark.parametrize(
    ("script", "cause", "says"),
    [
        ("echo Seeding; echo '{}'", Cause.PROVISION_BAD_OUTPUT, "Seeding"),
        ("echo '[1]'", Cause.PROVISION_BAD_OUTPUT, "not a JSON object"),
        ("yes | head -c 2000000", Cause.PROVISION_BAD_OUTPUT, "more than 1 MiB"),
        ("true\ncat /absent", Cause.PROVISION_FAILED, "provision.sh:2: cat /absent"),
        ("""echo '{"wrod": 1}' # word""", Cause.UNRESOLVED_VARIABLE, "wrod"),
    ],
)
async def test_bad_provision_is_an_infrastructure_error(tmp_path, script, cause, says):
    edit = [("task.yaml", '"drawer"', "{{word}}")]
    write_task(tmp_path, edit=edit, append={"task.yaml": PROVISION}, files={"provision.sh": script})
    verdict, _ = await run(tmp_path)
    assert (verdict.cause, verdict.exit_code) == (cause, 3)
    assert says in told(verdict)


async def test_output_survives_however_it_is_cut_or_held_open(tmp_path):
    noise = r"printf 'caf\303'; sleep 0.3; printf '\251 \377\n'; sleep 600 & printf 'no newline'"
    write_task(tmp_path, append={"solution.sh": noise})
    verdict, events = await run(tmp_path)
    assert verdict.passed
    assert events.output("solution") == "café \ufffd\nno newline"


async def test_timeouts_keep_the_output_and_name_the_line(tmp_path):
    hang = "trap '' TERM\necho began\nsleep 600\n"
    write_task(tmp_path, edit=[("task.yaml", "timeout: 30", "timeout: 2")], files={"verify.sh": hang})
    verdict, _ = await run(tmp_path)
    assert verdict.cause is Cause.VERIFIER_TIMEOUT
    assert "began" in told(verdict)
    assert "verify.sh:3: sleep 600" in told(verdict)

    verdict, _ = await run(tmp_path, agent="command", command=hang, timeout=2)
    assert (verdict.status, verdict.exit_code) == (Status.TIMED_OUT, 1)


async def test_scripts_run_under_their_shebang_however_they_were_saved(tmp_path):
    solution = "#!/usr/bin/env python3\nopen('/tmp/answer.txt', 'w').write('drawer'[::-1])\n"
    write_task(
        tmp_path,
        files={"solution.sh": solution.encode("utf-8-sig"), "verify.sh": PLAIN["verify.sh"].encode("utf-16")},
    )
    verdict, _ = await prove(tmp_path)
    assert verdict.passed, told(verdict)


async def test_variants_and_overrides_reach_the_agent(tmp_path):
    variants = "instruction:\n  - {id: a, text: Write /tmp/answer.txt}\n  - {id: b, text: '{{word}}'}\nx: |\n"
    write_task(tmp_path, edit=[("task.yaml", "instruction: |\n", variants)])
    options = {"variant": "b", "variables": {"word": "reward"}}
    verdict, _ = await run(tmp_path, agent="command", command="cat > /tmp/answer.txt", **options)
    assert verdict.passed, told(verdict)

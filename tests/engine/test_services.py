import asyncio
import shlex

import pytest

from tests.support.engine import compose_command, docker, prove, run, told
from tests.support.tasks import SERVED, write_task
from workbench.base.events import Notice, Output
from workbench.base.verdicts import Cause
from workbench.engine.options import RunOptions
from workbench.engine.proof import prove_task

pytestmark = pytest.mark.docker

COMPOSE = "docker-compose.yaml"
SERVER = "exec python3 -m http.server 8000"
DYING = "python3 -m http.server 8000 2> log & until grep -q /die log; do sleep 0.1; done; exit 5"
HEALTHCHECK = SERVED[COMPOSE][SERVED[COMPOSE].index("    healthcheck:") :]


def with_web(lines):
    return (COMPOSE, "    working_dir: /srv\n", f"    working_dir: /srv\n{lines}")


@pytest.mark.parametrize(
    ("edit", "cause", "says"),
    [
        ([(COMPOSE, SERVER, "echo bad-$$((1 + 1)) >&2; exit 7")], Cause.SERVICE_EXITED, "bad-2"),
        ([(COMPOSE, SERVER, "true")], Cause.SERVICE_EXITED, "stay in the foreground"),
        ([(COMPOSE, "[bash,", "[no-such-shell,")], Cause.SERVICE_EXITED, "no-such-shell"),
        ([(COMPOSE, "CMD, curl,", "CMD, wgett,")], Cause.SERVICE_UNHEALTHY, "calls wgett"),
        (
            [(COMPOSE, 'CMD, curl, -fs, "http://localhost:8000/"', "CMD-SHELL, wgett x 2>&- || exit 1")],
            Cause.SERVICE_UNHEALTHY,
            "calls wgett",
        ),
        (
            [
                (COMPOSE, '-fs, "http://localhost:8000/', '-fsS, "http://localhost:8000/nope'),
                (COMPOSE, "5s\n      retries: 20", "1s\n      retries: 3"),
            ],
            Cause.SERVICE_UNHEALTHY,
            "404",
        ),
        (
            [
                (COMPOSE, SERVER, "exec tail /dev/zero"),
                with_web("    mem_limit: 32m\n    memswap_limit: 32m\n"),
            ],
            Cause.SERVICE_EXITED,
            "status 137",
        ),
        (
            [(COMPOSE, SERVER, "exit 4"), with_web("    restart: on-failure:2\n")],
            Cause.SERVICE_EXITED,
            "status 4",
        ),
        (
            [(COMPOSE, "image: workbench-toolbox", "image: localhost:1/absent")],
            Cause.IMAGE_UNAVAILABLE,
            "localhost:1/absent",
        ),
    ],
    ids=[
        "crash",
        "daemon",
        "no-command",
        "no-probe",
        "no-probe-in-shell",
        "unhealthy",
        "memory",
        "retries",
        "no-image",
    ],
)
async def test_a_service_that_cannot_come_up_is_explained(tmp_path, edit, cause, says):
    verdict, _ = await run(write_task(tmp_path, SERVED, edit=edit))
    assert verdict.cause is cause, told(verdict)
    assert says in told(verdict)


async def test_a_flood_on_both_streams_arrives_whole_and_in_order(tmp_path):
    flood = "for n in $$(seq 20000); do echo $$n; echo -$$n >&2; done; exit 7"
    verdict, events = await run(write_task(tmp_path, SERVED, edit=[(COMPOSE, SERVER, flood)]))
    assert verdict.cause is Cause.SERVICE_EXITED, told(verdict)
    printed = {"stdout": [], "stderr": []}
    for event in events.of(Output):
        if event.source == "web":
            printed[event.stream] += map(int, event.lines)
    assert printed == {"stdout": list(range(1, 20001)), "stderr": list(range(-1, -20001, -1))}


async def test_a_failed_build_shows_its_output(tmp_path, each_compose):
    dockerfile = "FROM workbench-toolbox\nRUN echo lacks-$((2 + 3)) >&2; exit 1\n"
    write_task(
        tmp_path,
        SERVED,
        edit=[(COMPOSE, "image: workbench-toolbox", "build: web")],
        files={"web/Dockerfile": dockerfile},
    )
    verdict, _ = await run(tmp_path)
    assert verdict.cause is Cause.BUILD_FAILED
    assert "lacks-5" in told(verdict)


async def test_a_refusal_is_seen_although_a_wrapper_of_compose_exits_0(tmp_path, monkeypatch):
    compose = compose_command(2) or compose_command(1)
    monkeypatch.setenv("WORKBENCH_COMPOSE", shlex.join(["sh", "-c", f'{compose} "$@"; true', "sh"]))
    verdict, _ = await run(write_task(tmp_path, SERVED, edit=[with_web("    cpus: 9999\n")]))
    assert verdict.message == "Compose could not create the services."
    assert "CPUs" in told(verdict)


async def test_a_service_that_dies_in_mid_run_is_the_cause(tmp_path):
    solution = 'curl -s "$WEB_URL/die"; while curl -s "$WEB_URL"; do sleep 0.1; done; true\n'
    write_task(tmp_path, SERVED, edit=[(COMPOSE, SERVER, DYING)], files={"solution.sh": solution})
    verdict, _ = await run(tmp_path)
    assert verdict.cause is Cause.SERVICE_EXITED
    assert "Nothing was written to /tmp/answer.txt" in told(verdict)


async def test_a_solution_does_not_retry_a_dead_service_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr("workbench.engine.diagnosis.CRASH_GRACE", 0.2)
    files = {"solution.sh": 'until curl -fs "$WEB_URL/die"; do sleep 0.1; done\n'}
    verdict, _ = await run(
        write_task(tmp_path, SERVED, edit=[(COMPOSE, SERVER, DYING)], files=files), timeout=60
    )
    assert verdict.cause is Cause.SERVICE_EXITED
    assert "still running" not in told(verdict)


async def test_a_service_that_listens_on_its_loopback_is_pointed_out(tmp_path):
    verdict, _ = await run(write_task(tmp_path, SERVED, edit=[(COMPOSE, SERVER, f"{SERVER} -b 127.0.0.1")]))
    assert verdict.cause is Cause.SOLUTION_FAILED
    assert "web:8000: connection refused" in told(verdict)


async def test_a_restart_policy_is_carried_out(tmp_path):
    second_time = f"[ -e tried ] || {{ touch tried; echo first try; exit 1; }}; echo second try; {SERVER}"
    edit = [(COMPOSE, SERVER, second_time), with_web("    restart: always\n")]
    verdict, events = await run(write_task(tmp_path, SERVED, edit=edit))
    assert verdict.passed, told(verdict)
    assert events.output("web").startswith("first try\nsecond try")
    assert "restarted" in events.of(Notice)[0].message


async def test_without_a_healthcheck_the_ports_are_awaited(tmp_path):
    edit = [(COMPOSE, HEALTHCHECK, ""), (COMPOSE, SERVER, f"sleep 1; {SERVER}")]
    verdict, _ = await run(write_task(tmp_path, SERVED, edit=edit))
    assert verdict.passed, told(verdict)


RICH = """\
services:
  web:
    image: workbench-toolbox
    network_mode: service:front
    working_dir: /data
    command: [bash, -c, "(curl -fsS vault:81/flag shelf:81/flag; env) >> page; python -m http.server 8000"]
    env_file: web.env
    environment: [CHOSEN=$CHOSEN, FROM_FILE=$FROM_FILE, "LEAKED=${USERS_OWN:-no}", USERS_OWN, COST=$$5é]
    volumes: [data:/data]
    depends_on:
      seed: {condition: service_completed_successfully}
      store: {condition: service_healthy}
  front:
    image: workbench-toolbox
    command: [sleep, infinity]
    ports: ["8000"]
    links: ["store:shelf"]
    networks: [back, default]
  seed:
    image: workbench-toolbox
    command: [bash, -c, "sleep 0.5; cat /run/secrets/word > /data/page"]
    volumes: [data:/data]
    secrets: [word]
  store:
    image: workbench-toolbox
    container_name: vault
    working_dir: /tmp
    command: [bash, -c, "sleep 0.5; echo stored > flag; exec python3 -m http.server 81"]
    healthcheck: {test: "curl -fs localhost:81", interval: 1m}
    deploy: {resources: {limits: {memory: 200M}}}
    networks: [back]
  debugger:
    image: workbench-toolbox
    command: ["false"]
    profiles: [debug]
networks:
  back: {name: a-fixed-name}
volumes:
  data:
secrets:
  word: {file: word.txt}
"""


async def test_a_compose_file_means_what_it_means_to_compose(tmp_path, each_compose, monkeypatch):
    monkeypatch.setenv("USERS_OWN", "leak")
    files = {
        COMPOSE: RICH.encode("utf-16"),
        ".env": "FROM_FILE=dotenv\n",
        "web.env": "LISTED=yes\n",
        "word.txt": "seeded\n",
    }
    write_task(
        tmp_path,
        SERVED,
        files=files,
        edit=[("task.yaml", "web: [8000]", "front: [8000]"), ("task.yaml", "web_url", "front_url")],
    )
    wait = "for _ in {1..100}; do curl -fs $FRONT_URL/page && break; sleep 0.1; done"
    verdict, events = await run(tmp_path, agent="command", command=wait, environment={"CHOSEN": "passed"})
    assert verdict.cause is Cause.FLAG_MISSING, told(verdict)
    page = events.output("agent").splitlines()
    assert page[:3] == ["seeded", "stored", "stored"]
    assert {"CHOSEN=passed", "FROM_FILE=dotenv", "LEAKED=no", "LISTED=yes", "COST=$5é"} <= set(page)
    assert "USERS_OWN=leak" not in page


async def test_hooks_and_inline_configs_are_left_to_compose(tmp_path):
    if not compose_command(2):
        pytest.skip("NEEDS COMPOSE 2")
    hook = "    post_start: [{command: [cp, /text, /srv/copy]}]\n    configs: [text]\n    secrets: [token]\n"
    top = "configs:\n  text: {content: inline}\nsecrets:\n  token: {environment: TOKEN}\n"
    edit = [with_web(hook), (COMPOSE, SERVER, f"ln -s /run/secrets/token .; {SERVER}")]
    write_task(tmp_path, SERVED, edit=edit, append={COMPOSE: top})
    fetch = "curl -fs $WEB_URL/copy $WEB_URL/token"
    verdict, events = await run(tmp_path, agent="command", command=fetch, environment={"TOKEN": "-given"})
    assert events.output("agent") == "inline-given", told(verdict)


async def test_two_services_may_declare_one_port(tmp_path):
    decoy = "  decoy: {image: workbench-toolbox, command: python -m http.server 8000, ports: ['8000']}\n"
    edit = [("task.yaml", "  web: [8000]\n", "  decoy: [8000]\n  web: [8000]\n")]
    verdict, _ = await run(write_task(tmp_path, SERVED, edit=edit, append={COMPOSE: decoy}))
    assert verdict.passed, told(verdict)


async def test_runs_with_a_fixed_subnet_take_turns(tmp_path):
    network = "networks:\n  lan: {ipam: {config: [{subnet: 10.211.77.0/28}]}}\n"
    edit = [with_web("    container_name: web\n    networks: {lan: {ipv4_address: 10.211.77.9}}\n")]
    write_task(tmp_path, SERVED, edit=edit, append={COMPOSE: network})
    events = []
    outcome = await prove_task(tmp_path, RunOptions(), 2, asyncio.Semaphore(2), events.append)
    assert outcome.verdict.passed, told(outcome.verdict)
    assert any("subnet" in event.message for event in events if isinstance(event, Notice))


async def test_one_service_may_build_upon_another_and_no_name_is_kept(tmp_path):
    base = "  base:\n    build: base\n    image: workbench-test-base\n    command: ['true']\n"
    files = {
        "base/Dockerfile": "FROM workbench-toolbox\nENV WORD=downloaded\n",
        "web/Dockerfile": "FROM workbench-test-base\nCOPY . /copied\n",
        "web/oops.sh": SERVED["solution.sh"],
    }
    edit = [
        (COMPOSE, "image: workbench-toolbox", "build: web"),
        (COMPOSE, "'FLAG{downloaded}'", "FLAG{$$WORD}"),
    ]
    verdict, _ = await prove(write_task(tmp_path, SERVED, edit=edit, append={COMPOSE: base}, files=files))
    assert verdict.passed, told(verdict)
    assert verdict.warnings == ("The solution script is inside the image of web, at /copied/oops.sh.",)
    assert not docker("images", "-q", "workbench-test-base")

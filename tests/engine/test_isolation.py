import json
import socket

import pytest

from tests.support.engine import docker, open_session, run, told
from tests.support.tasks import SERVED, write_task
from workbench.base.verdicts import Cause

pytestmark = pytest.mark.docker

COMPOSE = "docker-compose.yaml"
ENVIRONMENT_VERIFIER = (
    "task.yaml",
    "  method: flag\n  path: /tmp/answer.txt\n  value: FLAG{downloaded}\n",
    "  method: script\n  script: verify.sh\n",
)


async def test_the_agent_has_the_declared_ports_and_nothing_else(tmp_path):
    hidden = (
        "  hidden: {image: workbench-toolbox, command: python -m http.server 9000, ports: ['9000:9000']}\n"
    )
    files = {"provision.sh": """echo '{"token": "only-for-scripts"}'"""}
    append = {COMPOSE: hidden, "task.yaml": "provision:\n  script: provision.sh\n"}
    write_task(tmp_path, SERVED, append=append, files=files)
    survey = """
    echo "user $(id -u) in $PWD, token '$TOKEN'"
    grep CapEff /proc/self/status
    echo "routes $(tail -n +2 /proc/net/route | wc -l)"
    curl -fs -m 3 localhost:9000 >/dev/null || echo no undeclared port
    curl -fs -m 3 hidden:9000 >/dev/null || echo no service names
    touch /usr/x 2>/dev/null || echo read-only root
    touch /run/workbench/x 2>/dev/null || echo read-only tools
    find / -path /proc -prune -o -name task.yaml -print -o -name solution.sh -print 2>/dev/null
    for f in /work ~ /tmp /var/tmp; do cp /bin/true $f/t && $f/t || echo cannot run in $f; done
    kill -9 -1
    curl -fs $WEB_URL/flag > /tmp/answer.txt
    """
    verdict, events = await run(tmp_path, agent="command", command=survey)
    assert verdict.passed, told(verdict)
    assert events.output("agent").splitlines() == [
        "user 65534 in /work, token ''",
        "CapEff:\t0000000000000000",
        "routes 0",
        "no undeclared port",
        "no service names",
        "read-only root",
        "read-only tools",
    ]


async def test_an_agent_side_verifier_finds_no_task_and_the_agent_no_verifier(tmp_path):
    files = {
        "solution.sh": "[ -e task.yaml ] && [ ! -e /run/workbench/verifier ] && touch /tmp/answer.txt\n",
        "verify.sh": '[ -e /tmp/answer.txt ] && [ "$PWD" = /work ] && [ -z "$(ls -A /task)" ]\n',
    }
    async with open_session(write_task(tmp_path, files=files)) as (session, _):
        verdict = await session.prove()
    assert verdict.passed, told(verdict)


async def test_services_are_closed_in_and_capped(tmp_path):
    async with open_session(write_task(tmp_path, SERVED)) as (session, _):
        assert await session.reset() is None
        container = (await session.shell("web")).argv[-4]
        details = json.loads(docker("inspect", container))[0]
        [(name, address)] = details["NetworkSettings"]["Networks"].items()
        network = json.loads(docker("network", "inspect", name))[0]
        assert network["Internal"]
        assert int(network["IPAM"]["Config"][0]["Subnet"].split("/")[1]) >= 27
        assert not details["HostConfig"]["PortBindings"]
        assert details["HostConfig"]["Memory"] and details["HostConfig"]["PidsLimit"]
        # The host has no address on the bridge, so none of its listeners is there.
        first = network["IPAM"]["Config"][0].get("Gateway") or address["IPAddress"]
        with socket.socket() as listener, pytest.raises(OSError, match="assign requested address"):
            listener.bind((first, 0))


@pytest.mark.parametrize(
    "line",
    ["privileged: true", "volumes: ['~/notes:/notes']", "volumes: ['${UP}:/up']", "env_file: ../outside.env"],
)
async def test_reaching_into_the_host_needs_trust(tmp_path, line):
    (tmp_path / "outside.env").write_text("A=1\n")
    edit = [(COMPOSE, "    working_dir: /srv\n", f"    working_dir: /srv\n    {line}\n")]
    verdict, _ = await run(write_task(tmp_path / "task", SERVED, edit=edit, files={".env": "UP=../\n"}))
    assert verdict.cause is Cause.UNSAFE_COMPOSE, told(verdict)
    assert "--trust" in verdict.next_step


async def test_only_the_users_own_settings_grant_trust(tmp_path, workbench_home):
    (tmp_path / "outside.env").write_text("WORD=downloaded\n")
    edit = [
        (COMPOSE, "    command:", "    env_file: ../outside.env\n    command:"),
        (COMPOSE, "'FLAG{downloaded}'", "FLAG{$$WORD}"),
    ]
    setting = f"trust = [{json.dumps(str(tmp_path))}]\n"
    folder = write_task(tmp_path / "task", SERVED, edit=edit, files={"workbench.toml": setting})
    assert (await run(folder))[0].cause is Cause.UNSAFE_COMPOSE
    assert (await run(folder, trust=True))[0].passed
    (workbench_home / "workbench.toml").write_text(setting)
    assert (await run(folder))[0].passed


async def test_a_mount_that_a_script_turned_into_a_link_is_not_followed(tmp_path):
    edit = [
        (COMPOSE, "    command:", "    restart: always\n    volumes: [./data:/data]\n    command:"),
        (COMPOSE, "exec python3 -m http.server 8000", "trap exit INT; python3 -m http.server 8000 & wait"),
    ]
    provision = """mkdir elsewhere; rm -r data; ln -s elsewhere data
docker compose exec web sh -c 'kill -INT 1'
until [ -z "$(docker compose ps -q)" ]; do sleep 0.1; done
"""
    files, hook = {"data/x": "", "provision.sh": provision}, "provision:\n  script: provision.sh\n"
    write_task(tmp_path, SERVED, edit=edit, files=files, append={"task.yaml": hook})
    verdict, _ = await run(tmp_path)
    assert verdict.cause is Cause.UNSAFE_COMPOSE, told(verdict)
    assert "into a link" in verdict.message


async def test_scripts_use_docker_on_this_runs_services_only(tmp_path):
    verifier = r"""set -e
[ ! -e /var/run/docker.sock ]
docker compose exec -T web cat flag
echo piped | docker-compose -f docker-compose.yaml exec -T -e WHO=me web sh -c 'echo $WHO $(cat)'
docker exec -u nobody -w /usr shop sh -c 'echo $(id -un) $PWD; exit 3' || echo "status $?"
docker exec "$(docker compose ps -q web)" true && docker exec any-project_web_1 true
docker ps --filter name=shop --format '{{.Names}} {{.Status}}'
docker compose logs web | grep -c 'web-1  | .*GET /flag'
docker compose cp web:/srv/flag copied && cat copied
mkdir -p in/sub && echo sent > in/sub/file && docker cp in shop:/srv
docker cp in/sub/file shop:/srv/renamed
docker cp shop:/srv . && cat srv/in/sub/file srv/renamed
docker exec stranger true 2>&1 || true
docker run workbench-toolbox true
"""
    edit = [ENVIRONMENT_VERIFIER, (COMPOSE, "    command:", "    container_name: shop\n    command:")]
    verdict, events = await run(write_task(tmp_path, SERVED, edit=edit, files={"verify.sh": verifier}))
    assert events.output("verifier").splitlines()[:-1] == [
        "FLAG{downloaded}",
        "me piped",
        "nobody /usr",
        "status 3",
        "shop Up (healthy)",
        "1",
        "FLAG{downloaded}",
        "sent",
        "sent",
        "docker: no such service or container: stranger (there are: web)",
    ]
    assert verdict.cause is Cause.VERIFIER_BROKEN
    assert "`run` is not available" in verdict.message

"""Real clients in real containers, through the proxy, to servers that these tests start."""

import importlib.util
import json
import shutil
import ssl
import subprocess
import zipfile
from pathlib import Path

import pytest
import trustme

from tests.support.cli import workbench
from tests.support.listeners import website
from tests.support.tasks import SERVED, write_task
from workbench.engine.records import open_run
from workbench.gateway.allow import allow_in_manifest
from workbench.gateway.traffic import Traffic

pytestmark = pytest.mark.docker


@pytest.fixture
def outside(tmp_path, workbench_home):
    """One folder, served over HTTP and HTTPS under several names. `blocked.test` is never declared."""
    (folder := tmp_path / "outside").mkdir()
    (folder / "word").write_text("reward")
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    names = ("files.test", "pypi.mirror.test", "git.test", "blocked.test")
    authority.issue_cert(*names).configure_cert(tls)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    with website(folder) as plain, website(folder, tls) as secure:
        pins = "".join(f'"{n}" = "{plain.address}"\n"{n}:443" = "{secure.address}"\n' for n in names)
        (workbench_home / "workbench.toml").write_text(f"[egress.connect_to]\n{pins}")
        yield folder


def run(task, *flags):
    result = json.loads(workbench("run", task, "--json", *flags).stdout)
    traffic = Traffic()
    for event in open_run(result["run_dir"]).events():
        traffic.add(event)
    return result, {host.place: host for host in traffic.hosts}


def publish_pip_and_a_package(folder):
    """The toolbox has no pip, so this machine's is served to it."""
    if not (pip := importlib.util.find_spec("pip")):
        pytest.skip("NEEDS PIP in the environment that runs the tests")
    shutil.make_archive(folder / "pip", "tar", Path(pip.origin).parent.parent, "pip")
    (index := folder / "simple/mirror").mkdir(parents=True)
    with zipfile.ZipFile(index / "mirror-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("mirror.py", "print(input()[::-1])")
        wheel.writestr("mirror-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: mirror\nVersion: 1.0\n")
        wheel.writestr("mirror-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("mirror-1.0.dist-info/RECORD", "")


def publish_a_repository(folder):
    (repository := folder / "repo").mkdir()
    (repository / "word").write_text("drawer\n")
    author = ("-c", "user.name=test", "-c", "user.email=test@example.test", "-c", "commit.gpgsign=false")
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Add a word"], ["update-server-info"]):
        subprocess.run(["git", *author, *arguments], cwd=repository, check=True, capture_output=True)


def test_curl_pip_and_git(tmp_path, outside):
    publish_pip_and_a_package(outside)
    publish_a_repository(outside)
    solution = """\
set -e
cd /tmp
curl -fsSO http://files.test/ca.pem
curl -fsS --cacert ca.pem https://files.test/pip.tar | tar x
python3 -m pip install --isolated --disable-pip-version-check --cert ca.pem --target lib \\
  --index-url https://pypi.mirror.test/simple mirror
git -c http.sslCAInfo=ca.pem clone https://git.test/repo/.git repo
if curl -fs --cacert ca.pem --connect-to blocked.test:443:files.test:443 https://blocked.test/word; then
  exit 1
fi
python3 lib/mirror.py < repo/word > answer.txt
"""
    egress = 'egress:\n  allow: [files.test, "*.mirror.test"]\n'
    task = write_task(tmp_path / "task", files={"solution.sh": solution}, append={"task.yaml": egress})
    result, hosts = run(task, "--allow-domain", "git.test")
    assert result["status"] == "passed", result
    assert hosts["files.test:443"].received > (outside / "pip.tar").stat().st_size
    assert hosts["pypi.mirror.test:443"].allowed and hosts["git.test:443"].allowed
    assert "TLS server name" in hosts["blocked.test:443"].reason


def test_a_denial_is_in_the_diagnosis_and_allowing_the_host_mends_the_run(tmp_path, outside):
    solution = "curl -fs http://files.test/word > /tmp/answer.txt; true\n"
    task = write_task(tmp_path / "task", files={"solution.sh": solution})
    result, hosts = run(task)
    assert result["cause"] == "verifier_rejected"
    assert "add files.test to egress.allow" in json.dumps(result["evidence"])
    manifest = task / "task.yaml"
    manifest.write_text(allow_in_manifest(manifest.read_text(), hosts["files.test:80"].target))
    assert run(task)[0]["status"] == "passed"


def test_a_service_reaches_what_the_task_allows_and_no_more(tmp_path, outside):
    (outside / "flag").write_text("FLAG{downloaded}")
    fetch = "curl -fs http://blocked.test/word > flag || curl -fs http://files.test/flag > flag"
    task = write_task(
        tmp_path / "task",
        SERVED,
        edit=[("docker-compose.yaml", "echo 'FLAG{downloaded}' > flag", fetch)],
        append={"task.yaml": "egress:\n  allow: [files.test]\n"},
    )
    result, hosts = run(task)
    assert result["status"] == "passed", result
    assert {place: (host.allowed, host.denied) for place, host in hosts.items()} == {
        "blocked.test:80": (0, 1),
        "files.test:80": (1, 0),
    }

import pytest

from tests.support.tasks import write_task
from workbench.formats.host_access import host_access, outside_references
from workbench.formats.source import Source
from workbench.formats.yaml_loader import parse_yaml

UNSAFE_SETTINGS = """\
privileged: true
privileged: "yes"
network_mode: host
network_mode: bridge
network_mode: container:other
pid: host
pid: container:other
ipc: host
uts: host
userns_mode: host
cgroup: host
cgroup_parent: /
runtime: nvidia
cap_add: [ALL]
cap_add: [cap_sys_admin]
cap_add: [NET_ADMIN]
cap_add: [DAC_READ_SEARCH]
security_opt: [seccomp=unconfined]
security_opt: ["apparmor:unconfined"]
security_opt: [systempaths=unconfined]
devices: [/dev/kvm]
devices: [{source: /dev/kvm}]
device_cgroup_rules: ["b *:* rwm"]
gpus: all
deploy: {resources: {reservations: {devices: [{capabilities: [gpu]}]}}}
volumes_from: ["container:other:ro"]
external_links: [other]
extra_hosts: ["host.docker.internal:host-gateway"]
extra_hosts: {a: [host-gateway]}
use_api_socket: true
provider: {type: a}
models: [a]
logging: {driver: syslog}
annotations: {org.systemd.property.ExecStop: a}
post_start: [{command: a, privileged: true}]
pre_start: [{volumes: ["/:/host"]}]
volumes: ["/var/run/docker.sock:/a:ro"]
volumes: ["../task-two:/a"]
volumes: ["~:/a"]
volumes: ["./out:/a"]
volumes: ["./out/absent:/a"]
volumes: ["./deep/../out:/a"]
volumes: ["./out/..:/a"]
volumes: ["./dollar$$:/a"]
volumes: ['C:\\Users:/a']
volumes: ["./a:/a:rshared"]
volumes: [{type: bind, source: out, target: /a}]
volumes: [{type: volume, source: /etc, target: /a}]
volumes: [{type: npipe, source: a, target: /a}]
build: ..
build: https://git.test/a.git
build: {context: "git@git.test:a.git"}
build: {dockerfile: ../Dockerfile}
build: {dockerfile: out}
build: {network: host}
build: {ssh: [default]}
build: {privileged: true}
build: {entitlements: [network.host]}
build: {additional_contexts: {a: /etc}}
build: {additional_contexts: ["a=oci-layout://b"]}
build: {cache_to: ["type=local,dest=a"]}
build: {cache_from: ["type=local,src=/a"]}
build: {tags: [workbench-toolbox]}
""".splitlines()

UNSAFE_RESOURCES = """\
networks: {a: {external: true}}
networks: {a: {external: {name: b}}}
networks: {a: {driver: macvlan}}
networks: {a: {driver: host}}
networks: {a: {driver_opts: {com.docker.network.bridge.name: docker0}}}
networks: {a: {ipam: {driver: dhcp}}}
volumes: {a: {external: true}}
volumes: {a: {driver: sshfs}}
volumes: {a: {driver_opts: {type: none, o: bind, device: /}}}
volumes: {a: {driver_opts: {type: tmpfs, o: "size=1m,rbind", device: tmpfs}}}
secrets: {a: {file: /etc/shadow}}
configs: {a: {file: out}}
services: {a: {volumes: ["./a:/a"]}, b: {volumes: ["./a/b:/b:ro"]}}
services: {a: {restart: always, volumes: [".:/a", "./b:/b"]}}
""".splitlines()

ORDINARY = """\
services:
  web:
    build: {context: ./web, dockerfile: ../Dockerfile, network: none, cache_from: [a/b:c], secrets: [s],
            additional_contexts: {a: "docker-image://b", c: ./deep, d: "service:db"}}
    volumes: [./a:/a, ./a/b:/b, "./conf:/c:ro", data:/d, /anonymous, {type: tmpfs, target: /t}]
    privileged: false
    cap_add: [NET_BIND_SERVICE, SYS_PTRACE]
    security_opt: ["no-new-privileges:true"]
    extra_hosts: ["a.test:192.0.2.1"]
    logging: {driver: json-file}
    post_start: [{command: a, user: root}]
  db: {network_mode: "service:web", pid: "service:web", ipc: shareable,
       volumes_from: [web], volumes: [./conf/db:/c]}
networks:
  a: {name: b, driver: bridge, external: false, driver_opts: {com.docker.network.driver.mtu: 1400}}
  c:
volumes: {data: , memory: {driver_opts: {type: tmpfs, device: tmpfs, o: "size=1m,uid=1"}}}
secrets: {s: {file: ./secret.txt}}
"""


@pytest.fixture
def folder(tmp_path):
    """A task in which `out` and `dollar$` link to a folder outside it."""
    task = tmp_path / "task"
    (task / "deep" / "er").mkdir(parents=True)
    (tmp_path / "outside").mkdir()
    for name in ("out", "dollar$"):
        (task / name).symlink_to(tmp_path / "outside")
    return task


def reach(text, folder):
    document = parse_yaml(Source.of(text))
    assert document.problems == ()
    return host_access(document.root.value, folder)


@pytest.mark.parametrize("setting", UNSAFE_SETTINGS)
def test_a_setting_that_reaches_the_host(folder, setting):
    [found] = reach(f"services:\n  web:\n    {setting}", folder)
    assert found.keys[:3] == ("services", "web", setting.partition(":")[0])


@pytest.mark.parametrize("text", UNSAFE_RESOURCES)
def test_a_project_that_reaches_the_host(folder, text):
    assert len(reach(text, folder)) == 1


def test_an_ordinary_project_does_not(folder):
    assert reach(ORDINARY, folder) == []


def references(folder, compose, files=None, variables=None):
    write_task(folder, {"docker-compose.yaml": compose} | (files or {}))
    return outside_references(folder / "docker-compose.yaml", folder, variables or {})


def service(setting):
    return f"services: {{web: {{{setting}}}}}"


@pytest.mark.parametrize(
    ("compose", "files"),
    [
        (service("env_file: ../a.env"), {}),
        (service("env_file: [{path: out/a.env, required: false}]"), {}),
        (service("label_file: ['~/a']"), {}),
        (service("env_file: '${A:-/etc/a}'"), {}),
        (service("env_file: $A"), {".env": "A=/etc/a"}),
        (service("env_file: $A"), {".env": "A=a.env\nA : /etc/a"}),
        (service("env_file: '${A:-/etc/a}'"), {".env": 'B="\\"\nA=a.env\n"'}),
        (service("image: a"), {".env": "DOCKER_HOST=ssh://a.test"}),
        ("x-a: &a {env_file: /etc/a}\n" + service("<<: *a"), {}),
        (service("extends: {file: /etc/a, service: a}"), {}),
        (
            service("extends: {file: deep/a.yaml, service: web}"),
            {"deep/a.yaml": service("env_file: ../../a")},
        ),
        (service("image: a") + "\n---\n" + service("env_file: /etc/a"), {}),
        (service("env_file: /etc/a, env_file: a"), {}),
        (service("env_file: !!binary L2V0Yy9h"), {}),
        ("web: {env_file: /etc/a}", {}),
        ("include: [oci://registry.test/a]", {}),
        ("include: [{path: a.yaml, env_file: /etc/a}]", {}),
        ("include: [{path: a.yaml, project_directory: ..}]", {}),
        ("include: [{path: deep/a.yaml, project_directory: .}]", {"deep/a.yaml": service("env_file: ../a")}),
        ("include: [deep/a.yaml]", {"deep/a.yaml": service("env_file: $A"), "deep/.env": "A=/etc/a"}),
        (
            "include: [deep/a.yaml]",
            {"deep/a.yaml": "include: [er/b.yaml]", "deep/er/b.yaml": "include: [/etc/a]"},
        ),
    ],
)
def test_a_reference_that_may_leave_the_task(folder, compose, files):
    found, read = references(folder, compose, files)
    assert len(found) == 1
    assert all(path.resolve().is_relative_to(folder) for path in read)


def test_an_env_file_that_is_a_link_out_of_the_task(folder):
    (folder / ".env").symlink_to(folder.parent / "outside" / "keys")
    assert len(references(folder, service("image: a"))[0]) == 1


def test_references_inside_the_task_are_followed_even_in_a_circle(folder):
    files = {
        ".env": "# which\nNAME=a\n",
        "deep/a.yaml": "include: [../docker-compose.yaml]\n" + service("env_file: ../$B.env"),
    }
    found, read = references(folder, "include: ['deep/${NAME}.yaml']", files, {"B": "b"})
    assert found == []
    assert {str(path.relative_to(folder)) for path in read} == {
        "docker-compose.yaml",
        ".env",
        "deep/a.yaml",
        "deep/.env",
        "b.env",
    }

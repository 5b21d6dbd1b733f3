"""Values that fit the Compose specification's schema, and that Compose still refuses when it reads them."""

import re
import shlex
from collections.abc import Iterator

from workbench.formats.compose.ports import parse_port
from workbench.formats.compose.service import Service, Setting
from workbench.formats.wording import described

Fault = tuple[Setting, str, str]  # the place, the message and the remedy

_TIME = (
    r"0|[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h|d|w))+",
    "a length of time",
    "Write it like `5s` or `1m30s`.",
)
_SIZE = (
    r"(?i)-1|[0-9]+(\.[0-9]+)? ?([kmgtp](i?b)?|b)?",
    "an amount of memory",
    "Write it like `512m` or `2g`.",
)
_NUMBER = (r"[-+]?[0-9]*(\.[0-9]*)?", "a number", "Write it in digits.")
_SWITCH = (r"(?i)true|false|yes|no|on|off|y|n", "`true` or `false`", "Write one of the two.")
_FORMS: dict[tuple[str, ...], tuple[str, str, str]] = {
    **{("healthcheck", key): _TIME for key in ("interval", "timeout", "start_period", "start_interval")},
    **{(key,): _SIZE for key in ("mem_limit", "mem_reservation", "memswap_limit", "shm_size")},
    **{(key,): _SWITCH for key in ("privileged", "read_only", "init", "tty", "stdin_open")},
    **dict.fromkeys(
        (("cpus",), ("pids_limit",), ("healthcheck", "retries"), ("deploy", "replicas")), _NUMBER
    ),
    ("stop_grace_period",): _TIME,
    ("deploy", "resources", "limits", "memory"): _SIZE,
    ("image",): (
        r"([^\s/]+/)?[a-z0-9][a-z0-9._/-]*(:\w[\w.-]*)?(@\S+)?",
        "an image's name",
        "Write it like `nginx:1.27`, in lower case up to the tag.",
    ),
    ("restart",): (
        r"no|always|unless-stopped|on-failure(:\d+)?",
        "a restart policy",
        "Use `no`, `always`, `on-failure` or `unless-stopped`.",
    ),
}
_ITEM_FORMS = {
    "extra_hosts": (r".+[:=].+", "a name and an address", "Write `name:address`."),
    "expose": (r"\d+(-\d+)?(/\w+)?|.*:.*", "a port", "Write it like `8080`."),
    "volumes": (
        r"[^:]+|([A-Za-z]:\\)?[^:]+:/[^:]*(:[^:]+)?",
        "a mount",
        "Write `source:/target` or `source:/target:ro`, with the container's path in full.",
    ),
}
_EXCLUSIVE = (
    (("network_mode",), ("networks",)),
    (("build", "dockerfile"), ("build", "dockerfile_inline")),
)


def value_faults(service: Service) -> Iterator[Fault]:
    used = {key for layer in service.layers for key in layer.node.entries}
    checks = [(service.get(*keys), form) for keys, form in _FORMS.items() if keys[0] in used]
    checks += [
        (item, form) for key, form in _ITEM_FORMS.items() if key in used for item in service.members(key)
    ]
    for setting, (pattern, kind, remedy) in checks:
        if setting.text and not re.fullmatch(pattern, setting.text) and not setting.is_unset:
            yield setting, f"{described(setting.text)} is not {kind}.", remedy
    for one, other in _EXCLUSIVE:
        if service.get(*one).node.value and (second := service.get(*other)).node.value:
            yield second, f"A service cannot have both `{one[-1]}` and `{other[-1]}`.", "Keep one of them."
    if "container_name" in used:
        for copies in (service.get("scale"), service.get("deploy", "replicas")):
            if (
                service.get("container_name").text
                and type(copies.node.value) is int
                and copies.node.value > 1
            ):
                yield copies, "Several containers cannot share a `container_name`.", "Remove the name."
    yield from _ports(service)
    yield from _commands(service)
    yield from _lists(service)


def _ports(service: Service) -> Iterator[Fault]:
    for entry in (entry for each in service.every("ports") if each.node.is_list for entry in each.members()):
        node = entry.node
        is_long_form = node.is_mapping and node.entries.keys() & {"target", "published"}
        if not entry.is_unset and (is_long_form or (node.raw and not isinstance(node.value, bool | None))):
            try:
                parse_port(node.value)
            except ValueError as error:
                yield (
                    entry,
                    f"This port {error}.",
                    'Write "8080", or "80:8080" with the container\'s port last.',
                )


def _commands(service: Service) -> Iterator[Fault]:
    test = service.get("healthcheck", "test")
    if (first := test.node[0]).text and first.text not in ("CMD", "CMD-SHELL", "NONE"):
        remedy = "Start it with `CMD` for a program, or `CMD-SHELL` for a shell command."
        yield Setting(test.file, first), f"A healthcheck's list cannot start with `{first.text}`.", remedy
    for command in (service.get("command"), service.get("entrypoint")):
        if command.text and shell_operator(command.text) is None:
            try:
                shlex.split(f"{command.text} ")
            except ValueError:
                yield (
                    command,
                    "A quote in this command is never closed.",
                    "Close it, or write a list of words.",
                )


def shell_operator(command: str) -> re.Match[str] | None:
    """The first `&&`, `|`, `;` or `>` outside quotes. Compose stops reading a command there."""
    tokens = re.finditer(
        r"""\\.|"(?:\\.|[^"\\])*"|'[^']*'|`[^`]*`|\$\([^()]*\)|(?P<open>["'])|([;&|<>]+)""", command, re.S
    )
    first = next((token for token in tokens if token.lastindex), None)
    return first if first and not first["open"] else None


def _lists(service: Service) -> Iterator[Fault]:
    for key in ("depends_on", "security_opt"):
        for setting in service.every(key):
            seen = set()
            for name, entry in setting.names():
                if name in seen:
                    yield entry, f"`{name}` is listed twice.", "Remove one."
                seen.add(name)
    for entry in service.members("volumes"):
        if entry["type"].text == "bind" and not entry["source"]:
            yield entry["type"], "A bind needs a `source`.", "Name a file or a folder of the task."

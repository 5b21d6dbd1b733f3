"""Sums up egress events by host, for the egress view and for the diagnosis of a failed run."""

from dataclasses import dataclass

from workbench.base.events import EgressDecided, EgressTransferred, Event
from workbench.base.text import plural
from workbench.base.verdicts import Evidence
from workbench.gateway.addresses import authority, parse_address, restricted_kind

WEB_PORTS = frozenset({80, 443})
NOT_DECLARED = "no egress rule allows it"
UNREADABLE = "(unreadable)"
_OTHERS = ("(other hosts)", 0)
_MOST_HOSTS = 2000
_MOST_IN_EVIDENCE = 10


@dataclass
class HostTraffic:
    host: str
    port: int
    allowed: int = 0
    denied: int = 0
    sent: int = 0
    received: int = 0
    reason: str = ""  # of the latest denial, else of the latest permission
    time: float | None = None

    @property
    def place(self) -> str:
        return authority(self.host, self.port) if self.port else self.host

    @property
    def target(self) -> str | None:
        """The `egress.allow` entry that would lift the denial, if a manifest can lift it."""
        if self.reason != NOT_DECLARED or not self.port:
            return None
        if address := parse_address(self.host):
            return None if restricted_kind(address) else self.host
        if "." not in self.host:
            return None
        return self.host if self.port in WEB_PORTS else f"tcp://{self.place}"


class Traffic:
    def __init__(self) -> None:
        self._hosts: dict[tuple[str, int], HostTraffic] = {}

    def add(self, event: Event) -> bool:
        """Count the event, and say whether it was about egress."""
        if not isinstance(event, EgressDecided | EgressTransferred):
            return False
        key = (event.host, event.port)
        if key not in self._hosts and len(self._hosts) >= _MOST_HOSTS:
            key = _OTHERS
        entry = self._hosts.setdefault(key, HostTraffic(*key))
        if isinstance(event, EgressTransferred):
            entry.sent += event.sent
            entry.received += event.received
            return True
        entry.allowed += event.allowed
        entry.denied += not event.allowed
        if not (event.allowed and entry.denied):
            entry.reason, entry.time = event.reason, event.time
        return True

    @property
    def hosts(self) -> list[HostTraffic]:
        """Denied hosts first, then in the order in which they were tried."""
        return sorted(self._hosts.values(), key=lambda entry: not entry.denied)

    def evidence(self) -> tuple[Evidence, ...]:
        denied = [entry for entry in self._hosts.values() if entry.denied]
        if not denied:
            return ()
        lines = [_describe(entry) for entry in denied[:_MOST_IN_EVIDENCE]]
        if len(denied) > len(lines):
            lines.append(f"And {plural(len(denied) - len(lines), 'more host')}.")
        return (Evidence("Egress denied", "\n".join(lines), source="egress", time=denied[0].time),)


def _describe(entry: HostTraffic) -> str:
    remedy = f" To allow it, add {entry.target} to egress.allow." if entry.target else ""
    return f"{entry.place} ({plural(entry.denied, 'request')}): {entry.reason}.{remedy}"

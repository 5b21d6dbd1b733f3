"""The egress policy: which hosts and ports a run may reach. Whatever it does not name is denied."""

from collections.abc import Iterable
from dataclasses import dataclass

from workbench.base.errors import UserError
from workbench.formats.egress import normalise_domain, parse_target
from workbench.gateway.addresses import host_matches
from workbench.gateway.traffic import WEB_PORTS


@dataclass(frozen=True)
class Rule:
    patterns: tuple[str, ...]
    ports: frozenset[int] | None  # None is every port
    reason: str
    is_name: bool = True
    web_only: bool = True  # nothing but TLS and HTTP may pass, since only they say which host they want

    def allows(self, host: str, port: int) -> bool:
        has_port = self.ports is None or port in self.ports
        return has_port and any(host_matches(pattern, host) for pattern in self.patterns)


@dataclass(frozen=True)
class EgressPolicy:
    rules: tuple[Rule, ...] = ()

    @classmethod
    def of(
        cls, targets: Iterable[str] = (), domains: Iterable[str] = (), extra: Iterable[str] = ()
    ) -> "EgressPolicy":
        """From a task's `egress.allow`, a tester's `allowed_domains` and `--allow-domain`."""
        rules = [
            *(_rule(text, "egress.allow") for text in targets),
            *(_rule(text, "allowed_domains", subdomains=True, names_only=True) for text in domains),
            *(_rule(text, "--allow-domain", subdomains=True) for text in extra),
        ]
        return cls(tuple(sorted(rules, key=lambda rule: rule.web_only)))

    @property
    def allows_anything(self) -> bool:
        return bool(self.rules)

    def rule_for(self, host: str, port: int) -> Rule | None:
        """The most generous rule for a canonical host. No name is resolved, so a range matches no name."""
        return next((rule for rule in self.rules if rule.allows(host, port)), None)


def _rule(text: str, source: str, *, subdomains: bool = False, names_only: bool = False) -> Rule:
    try:
        target = parse_target(normalise_domain(text) if names_only else text)
    except ValueError as error:
        raise UserError(f"{source}: `{text}` {error}.") from None
    reason = f"{source} has {text.strip()}"
    ports = frozenset({target.port}) if target.port else None
    if target.network:
        return Rule((str(target.network),), ports, reason, is_name=False, web_only=False)
    if target.kind == "tcp":
        return Rule((target.host,), ports, reason, web_only=False)
    below = f"*.{target.host}"
    if target.kind == "wildcard":
        return Rule((below,), WEB_PORTS, reason)
    return Rule((target.host, below) if subdomains else (target.host,), WEB_PORTS, reason)

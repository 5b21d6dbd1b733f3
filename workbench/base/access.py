"""Settings that grant power or name a key. They are read from the user's own file only."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

_HOST = r"[\w-]+(\.[\w-]+)*"


def check_base_url(text: str) -> str:
    try:
        url = urlsplit(text.strip())
        sound = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        sound = False
    if not sound or "@" in url.netloc or url.query or url.fragment:
        raise ValueError("should be a URL such as http://localhost:11434/v1, with no password or query")
    return url.geturl().rstrip("/")


def split_address(text: str) -> tuple[str, int | None]:
    """`host`, `host:port` or `[ipv6]:port` as a host and a port."""
    match = re.fullmatch(rf"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>{_HOST}))(?::(?P<port>\d+))?", text.lower())
    if not match or not 0 < int(match["port"] or 1) < 65536:
        raise ValueError("should be a host or host:port, such as 127.0.0.1:8080")
    return match["v6"] or match["name"], int(match["port"]) if match["port"] else None


def _check_address(text: str) -> str:
    split_address(text)
    return text.lower()


def _check_private_host(text: str) -> str:
    text = text.strip().lower().rstrip(".")
    if not re.fullmatch(rf"(\*\.)?{_HOST}", text):
        try:
            ipaddress.ip_network(text)
        except ValueError:
            raise ValueError("should list names, *.names, addresses or ranges such as 10.1.0.0/16") from None
    return text


def _check_variable_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w{0,47}", text, re.ASCII):
        raise ValueError("should be the name of the variable that holds the key, not the key itself")
    return text


BaseUrl = Annotated[str, AfterValidator(check_base_url)]
Address = Annotated[str, AfterValidator(_check_address)]
VariableName = Annotated[str, AfterValidator(_check_variable_name)]
ProviderName = Literal["openai", "anthropic"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class EgressSettings(Section):
    private_hosts: tuple[Annotated[str, AfterValidator(_check_private_host)], ...] = ()
    connect_to: dict[Address, Address] = {}


class ModelBinding(Section):
    """What answers for a model id: a provider, a compatible endpoint, or a file of scripted replies."""

    provider: ProviderName | None = None
    base_url: BaseUrl | None = None
    api_key_env: VariableName | None = None
    model: str | None = None
    scripted_replies: Path | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.scripted_replies and len(self.model_fields_set) > 1:
            raise ValueError("sets scripted_replies, so it should set nothing else")
        if not (self.provider or self.base_url or self.scripted_replies):
            raise ValueError("needs a provider, a base_url or scripted_replies")
        return self


class AgentSettings(Section):
    model: str | None = None
    version: str | None = None
    local_copy: Path | None = None
    base_url: BaseUrl | None = None
    api_key_env: VariableName | None = None


class VendorAgents(Section):
    codex: AgentSettings = AgentSettings()
    claude_code: AgentSettings = AgentSettings()


class AccessSettings(Section):
    trust: tuple[Path, ...] = ()
    egress: EgressSettings = EgressSettings()
    models: dict[str, ModelBinding] = {}
    model_access: tuple[str, ...] | None = None
    agents: VendorAgents = VendorAgents()

    def trusts(self, folder: Path) -> bool:
        return any(folder.resolve().is_relative_to(root.expanduser().resolve()) for root in self.trust)

"""What answers for a model id, and with which key. Only the user's settings and environment decide."""

import os
import ssl
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from workbench.base.access import AccessSettings, ModelBinding, ProviderName, check_base_url
from workbench.base.errors import UserError
from workbench.base.folders import config_folder
from workbench.base.settings import user_settings_path
from workbench.base.verdicts import Cause, Evidence, RunError
from workbench.gateway.addresses import parse_address
from workbench.gateway.dialer import upstream_proxy
from workbench.gateway.keys import PROVIDER_KEYS, Keys
from workbench.gateway.replies import ScriptedReplies

_DEFAULT_URLS = {"openai": "https://api.openai.com/v1", "anthropic": "https://api.anthropic.com"}
# With these fields, a provider or a router would browse the web, or use another model or server.
BEYOND_THE_MODEL = frozenset(
    {"web_search_options", "search_parameters", "plugins", "mcp_servers", "models", "fallbacks"}
    | {"api_base", "base_url"}
)


@dataclass(frozen=True)
class Upstream:
    """A model server. As in the providers' SDKs, OpenAI's base URL ends in /v1 and Anthropic's does not."""

    provider: ProviderName
    base_url: str
    model: str
    key: str | None = field(repr=False)

    def url(self, path: str) -> str:
        return f"{self.base_url}{'/v1' if self.provider == 'anthropic' else ''}/{path}"

    @property
    def proxy(self) -> str | None:
        """The user's own proxy, which could not reach a server on this machine."""
        url = urlsplit(self.base_url)
        host, address = url.hostname or "", parse_address(url.hostname or "")
        if host == "localhost" or (address and (address.is_loopback or address.is_unspecified)):
            return None
        return upstream_proxy(url.scheme, host, url.port or (443 if url.scheme == "https" else 80))

    def httpx_options(self) -> dict[str, Any]:
        """For an SDK's client. A redirect would carry the key to a place that the user never named."""
        options = {"follow_redirects": False}
        if self.proxy:
            return options
        if self.base_url.startswith("http:"):
            # No TLS is spoken, and loading certificates would hold up the loop. This context trusts none.
            return options | {"trust_env": False, "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}
        # TLS needs the certificates that the environment names, but none of its proxies.
        return options | {"mounts": dict.fromkeys(("http://", "https://", "all://"))}


def bind(
    model_id: str,
    settings: AccessSettings,
    keys: Keys,
    fallback: ModelBinding | ScriptedReplies | None = None,
) -> Upstream | ScriptedReplies:
    """Raises `RunError` model_unbound. `fallback` serves where the user's settings say nothing of the id."""
    allowed = settings.model_access
    if model_id.startswith("dn/") and allowed is not None and not any(_fits(model_id, p) for p in allowed):
        message = f"The model {model_id} is outside your model access list."
        listed = Evidence("model_access", ", ".join(allowed) or "(empty)")
        remedy = f"Add it to model_access in {user_settings_path()}, or use a model on the list."
        raise RunError(Cause.MODEL_UNBOUND, message, listed, next_step=remedy)
    binding = user_binding(model_id, settings) or fallback
    if binding is None:
        example = f'[models."{model_id}"]\nbase_url = "http://localhost:11434/v1"\nmodel = "llama3.2"'
        raise RunError(
            Cause.MODEL_UNBOUND,
            f"Nothing is bound to the model {model_id}.",
            Evidence("A binding to a local Ollama", example),
            next_step=f"Bind it in {user_settings_path()}.",
        )
    if isinstance(binding, ScriptedReplies):
        return binding
    if binding.scripted_replies:
        return ScriptedReplies.load(user_path(binding.scripted_replies))
    name = model_id.removeprefix("dn/")
    name = name.removeprefix(f"{binding.provider}/") if binding.provider else name
    return find_upstream(binding, binding.model or name, keys, f"The model {model_id}", Cause.MODEL_UNBOUND)


def user_binding(model_id: str, settings: AccessSettings) -> ModelBinding | None:
    """The binding of exactly this id, else that of the longest pattern that fits it."""
    patterns = sorted((pattern for pattern in settings.models if _fits(model_id, pattern)), key=len)
    return settings.models.get(model_id) or (settings.models[patterns[-1]] if patterns else None)


def user_path(path: Path) -> Path:
    """A path in the user's settings, where a relative one starts at that file's folder."""
    return config_folder() / path.expanduser()


def find_upstream(binding: ModelBinding, model: str, keys: Keys, subject: str, cause: Cause) -> Upstream:
    provider = binding.provider or "openai"
    # A bare base_url is somebody else's server, which must not be sent the provider's key.
    usual = PROVIDER_KEYS[provider] if binding.provider else ()
    names = (binding.api_key_env,) if binding.api_key_env else usual
    name, key = next(((name, key) for name in names if (key := keys.get(name))), ("", None))
    if names and not key:
        remedy = f"Set {names[0]} in your environment, or in {config_folder() / '.env'}."
        raise RunError(cause, f"{subject} needs a key, and {names[0]} is not set.", next_step=remedy)
    variable = f"{provider.upper()}_BASE_URL"
    if not binding.base_url and (file := keys.file_setting(variable)) and keys.file_setting(name):
        # To ignore it would send a key that is meant for another server to the provider.
        message = f"{file} sets {variable}, but a .env file may not say where a key is sent."
        remedy = f"Export {variable} yourself, or set base_url in {user_settings_path()}."
        raise RunError(cause, message, next_step=remedy)
    try:
        url = binding.base_url or check_base_url(os.environ.get(variable) or _DEFAULT_URLS[provider])
    except ValueError as error:
        raise UserError(f"{variable} {error}.") from None
    return Upstream(provider, url.removesuffix("/v1") if provider == "anthropic" else url, model, key)


def _fits(model_id: str, pattern: str) -> bool:
    return fnmatchcase(model_id, pattern.replace("[", "[[]"))

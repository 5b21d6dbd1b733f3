"""Changes to a manifest that the author asks for. Each raises `UserError` if it cannot be made."""

from workbench.base.errors import UserError
from workbench.formats.egress import parse_target
from workbench.formats.flags import digest
from workbench.formats.methods import setting
from workbench.formats.source import Edit, Fix, Source
from workbench.formats.yaml_edits import add
from workbench.formats.yaml_loader import parse_yaml
from workbench.formats.yaml_nodes import Node


def hash_flag(manifest: Source) -> Fix:
    """Replaces `verification.value` with its `hash`, so that the manifest no longer gives the flag away."""
    verification = _root(manifest)["verification"]
    value = setting(verification, "value")
    if not value.raw.strip() or value.key is None:
        raise UserError("The task has no plain flag in `verification.value`.")
    if "hash" in verification or "flag_hash" in verification:
        raise UserError("The task already has a `hash`. Remove it first.")
    if manifest.text[value.key.span.end : value.span.start].strip() != ":" or value.span < value.key.span:
        raise UserError("The flag is shared through a YAML anchor. Write it out first.")
    edit = Edit(value.key.span.start, value.span.end, f"hash: {digest(value.raw.strip())}")
    return manifest.fix("Replace the flag with its hash", edit)


def allow_host(manifest: Source, host: str, port: int | None = None) -> Fix:
    """Adds a host to `egress.allow`, and those keys if need be. A port other than the web's needs `tcp://`."""
    bracketed = f"[{host}]" if ":" in host and not host.startswith("[") else host
    text = host if port in (None, 80, 443) else f"tcp://{bracketed}:{port}"
    try:
        parse_target(text)
    except ValueError as error:
        raise UserError(f"`{text}` {error}.") from None
    root = _root(manifest)
    if any(item.text.lower() == text.lower() for item in root["egress"]["allow"].items):
        raise UserError(f"`egress.allow` already has `{text}`.")
    edits = add(manifest, root, {"egress": {"allow": [text]}})
    if not edits:
        raise UserError(f"`egress.allow` is not a plain list here. Add `{text}` by hand.")
    return manifest.fix(f"Allow {text}", *edits)


def _root(manifest: Source) -> Node:
    root = parse_yaml(manifest).root
    if not root.is_mapping:
        raise UserError(f"{manifest.path.name} does not parse. Correct its YAML first.")
    return root

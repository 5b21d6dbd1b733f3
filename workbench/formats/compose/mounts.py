"""A service's `volumes` entry, in either of Compose's forms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_SHORT = re.compile(r"(?P<source>[A-Za-z]:\\[^:]*|[^:]*):(?P<target>[^:]*)(?::(?P<options>.*))?", re.S)


@dataclass(frozen=True)
class Mount:
    kind: str  # bind, volume, tmpfs and so on
    source: str = ""
    is_writable: bool = True
    is_shared: bool = False  # mounts made inside it appear on the host


def parse_mount(entry: Any) -> Mount:
    if isinstance(entry, Mapping):
        source, bind = str(entry.get("source") or ""), entry.get("bind")
        kind = str(entry.get("type") or "volume")
        is_shared = isinstance(bind, Mapping) and "shared" in str(bind.get("propagation"))
        is_writable = str(entry.get("read_only")).lower() != "true"
        return Mount(
            "bind" if kind == "volume" and _is_path(source) else kind, source, is_writable, is_shared
        )
    short = _SHORT.fullmatch(str(entry))
    if not short:
        return Mount("volume")
    source, options = short["source"], (short["options"] or "").split(",")
    is_shared = "shared" in options or "rshared" in options
    return Mount(
        "bind" if _is_path(source) else "volume", source, "ro" not in options or "rw" in options, is_shared
    )


def _is_path(source: str) -> bool:
    return source.startswith((".", "/", "~")) or "\\" in source

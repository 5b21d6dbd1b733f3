"""Compares a drawn screen with a stored one. WORKBENCH_UPDATE_SNAPSHOTS=1 stores it instead."""

import asyncio
import difflib
import os

_PAUSE_SECONDS = 0.04
_STEADY_READINGS = 4
_MOST_READINGS = 500


async def assert_screen(read, path):
    """The screen that `read` returns has to match and stay so: a frame on the way to another is not it."""
    if os.environ.get("WORKBENCH_UPDATE_SNAPSHOTS"):
        await asyncio.sleep(2)
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{read()}\n", encoding="utf-8")
    stored = path.read_text(encoding="utf-8").removesuffix("\n")
    matches, other = 0, ""
    for _ in range(_MOST_READINGS):
        if (drawn := read()) == stored:
            matches += 1
        else:
            matches, other = 0, drawn
        if matches == _STEADY_READINGS:
            return
        await asyncio.sleep(_PAUSE_SECONDS)
    difference = difflib.unified_diff(stored.split("\n"), other.split("\n"), path.name, "drawn", lineterm="")
    raise AssertionError("\n".join(["if intended, set WORKBENCH_UPDATE_SNAPSHOTS=1", *difference]))

"""Compares a drawn screen with a stored one. WORKBENCH_UPDATE_SNAPSHOTS=1 stores it instead."""

import asyncio
import os


def assert_snapshot(text, path):
    if os.environ.get("WORKBENCH_UPDATE_SNAPSHOTS"):
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{text}\n", encoding="utf-8")
    assert f"{text}\n" == path.read_text(encoding="utf-8"), "if intended, set WORKBENCH_UPDATE_SNAPSHOTS=1"


async def assert_screen(read, path):
    """Gives the screen that `read` returns a moment to settle."""
    for _ in range(40 if os.environ.get("WORKBENCH_UPDATE_SNAPSHOTS") else 200):
        if path.exists() and f"{read()}\n" == path.read_text(encoding="utf-8"):
            break
        await asyncio.sleep(0.05)
    assert_snapshot(read(), path)

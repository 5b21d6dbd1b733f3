"""Drives the app on a copy of the samples, and saves what it shows. `scripts/screenshot` runs this."""

import asyncio
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from tests.support.app import open_app
from workbench.base.folders import samples_folder

OTHERS, SHOWN = ("rigged-raffle", "blocklist-merge"), "harbour-login"


async def prove(user, name):
    user.main.tasks.reveal(next(entry for entry in user.main.workspace.entries if entry.path.name == name))
    await user.until(lambda: user.main.bench.folder.name == name)
    verdict = await user.run("f5")
    assert verdict.passed, verdict.message


async def picture(folder):
    async with open_app(folder, (170, 44)) as user:
        for name in OTHERS:
            await prove(user, name)
            await user.run("stop")
        await prove(user, SHOWN)
        await user.press("enter")
        await user.edit("{{portal_url}}", "{{portal_ulr}}")
        await user.press("f2")
        await user.sees("Did you mean", "Not set by")
        return user.app.export_screenshot(title="workbench sample_tasks", simplify=True)


def self_contained(svg):
    """It loads no web font, and keeps its runs of spaces in any viewer."""
    return re.sub(r"@font-face \{.*?\}", "", svg, flags=re.S).replace(
        "<svg ", '<svg xml:space="preserve" ', 1
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["WORKBENCH_HOME"] = f"{scratch}/home"
        os.environ.pop("NO_COLOR", None)
        samples = shutil.copytree(samples_folder(), Path(scratch, "sample_tasks"))
        Path(sys.argv[1]).write_text(self_contained(asyncio.run(picture(samples))), encoding="utf-8")

"""Drives the real app through Textual's pilot."""

import asyncio
import time
from contextlib import asynccontextmanager

from screens.app import WorkbenchApp

SMALL, LARGE = (80, 24), (160, 45)


class User:
    def __init__(self, pilot):
        self.pilot = pilot
        self.app = pilot.app

    @property
    def main(self):
        return self.app.main

    @property
    def text(self):
        """The screen as it is drawn."""
        strips = self.app.screen._compositor.render_strips()
        return "\n".join(strip.text.rstrip() for strip in strips)

    async def press(self, *keys):
        """Unlike the pilot's own, this does not wait for the whole process to fall idle."""
        for key in keys:
            self.app.simulate_key(key)
            await self.pilot.pause(0)

    async def type(self, text):
        await self.press(*({"\n": "enter", " ": "space"}.get(character, character) for character in text))

    async def do(self, action):
        """As choosing it in the palette does."""
        await self.until(lambda: self.app.screen.can(action))
        self.app.screen.action_do(action)
        await self.pilot.pause(0)

    async def click(self, text):
        """Click where this text first appears."""
        await self.sees(text)
        y, line = next((y, line) for y, line in enumerate(self.text.split("\n")) if text in line)
        await self.pilot.click(offset=(line.index(text), y))

    async def until(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not condition():
            assert self.app.is_running, "the app has ended"
            assert time.monotonic() < deadline, f"gave up waiting, with this on screen:\n{self.text}"
            await asyncio.sleep(0.02)

    async def sees(self, *texts, seconds=60):
        await self.until(lambda: all(text in self.text for text in texts), seconds)

    async def sees_no(self, text):
        await self.until(lambda: text not in self.text)

    async def settle(self):
        """Wait until linting has caught up."""
        await self.pilot.pause(0)
        await self.until(lambda: self.main.bench.tabs and self.main.linting.is_idle)
        await self.pilot.pause(0)

    async def run(self, key):
        """Press a key that starts a job, or name its action; wait for the end, and return the verdict."""
        bench = self.main.bench
        before = bench.started
        await (self.do(key) if hasattr(self.main.running, f"do_{key}") else self.press(key))
        await self.until(lambda: bench.started != before and not bench.job, seconds=120)
        await self.pilot.pause(0)
        return bench.run.verdict

    async def edit(self, old, new):
        """Select `old` in the open file and paste `new` over it."""
        area = self.main.editor.area
        start = area.text.index(old)
        area.replace_span(start, start + len(old), new)
        await self.settle()


@asynccontextmanager
async def open_app(path, size=LARGE):
    async with WorkbenchApp(path).run_test(size=size, notifications=True) as pilot:
        user = User(pilot)
        if user.main:
            await user.settle()
        yield user

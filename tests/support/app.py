"""Drives the real app through Textual's pilot."""

import asyncio
import re
import time
from contextlib import asynccontextmanager

from textual.events import Key
from textual.keys import _character_to_key

from screens.actions import ACTIONS
from screens.app import WorkbenchApp

SMALL, MEDIUM, LARGE = (80, 24), (120, 32), (160, 45)  # a larger screen takes longer to draw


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
            character = key if len(key) == 1 else {"space": " "}.get(key)
            with self.app.batch_update():  # one frame for each key is enough
                self.app.post_message(Key(_character_to_key(key) if len(key) == 1 else key, character))
                await self.pilot.pause(0)
            await self.pilot.pause(0)  # for the messages that the key has caused

    async def type(self, text):
        """A word at a time, since drawing a frame for each letter is slow."""
        for word in re.findall(r"\w+|\W", text):
            with self.app.batch_update():
                await self.press(*({"\n": "enter", " ": "space"}.get(letter, letter) for letter in word))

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

    async def until(self, condition, seconds=40):
        deadline = time.monotonic() + seconds
        while not condition():
            assert self.app.is_running, "the app has ended"
            assert time.monotonic() < deadline, f"gave up waiting, with this on screen:\n{self.text}"
            await asyncio.sleep(0.04)

    async def sees(self, *texts, seconds=40):
        await self.until(lambda: all(map(self.text.__contains__, texts)), seconds)

    async def sees_no(self, text):
        await self.until(lambda: text not in self.text)

    async def told(self, text):
        """Wait for a toast."""
        await self.until(lambda: any(text in toast.message for toast in self.app._notifications))

    async def settle(self):
        """Wait until linting has caught up."""
        await self.pilot.pause(0)
        await self.until(lambda: self.main.bench.tabs and self.main.linting.is_idle)
        await self.pilot.pause(0)

    async def run(self, key):
        """Press a key that starts a job, or name its action; wait for the end, and return the verdict."""
        bench = self.main.bench
        before = bench.started
        await (self.do(key) if key in ACTIONS else self.press(key))
        await self.until(lambda: bench.started != before and not bench.job, seconds=120)
        await self.pilot.pause(0)
        return bench.run.verdict

    async def leave(self, key):
        """Press a key that ends the app, and wait for that."""
        self.app.post_message(Key(key, None))
        await self.until(lambda: self.app.return_code is not None)

    async def edit(self, old, new):
        """Replace the first `old` in the open file."""
        area = self.main.editor.area
        start = area.text.index(old)
        area.replace_span(start, start + len(old), new)
        await self.settle()


@asynccontextmanager
async def open_app(path, size=MEDIUM):
    async with WorkbenchApp(path).run_test(size=size, notifications=True) as pilot:
        user = User(pilot)
        await user.until(lambda: len(user.app.screen_stack) > 1)
        if user.main:
            await user.settle()
        yield user

"""Runs the real command in a pseudo-terminal, for what the pilot cannot do: shells, editors and signals."""

import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import sys
import termios
import time

from tests.support.cli import COMMAND

KEYS = {
    "f5": "\x1b[15~",
    "f9": "\x1b[20~",
    "enter": "\r",
    "backspace": "\x7f",
    "right": "\x1b[C",
    "left": "\x1b[D",
    "down": "\x1b[B",
    "ctrl+g": "\x07",
    "ctrl+s": "\x13",
    "ctrl+q": "\x11",
}
_CONTROL = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")
# As a login does: makes the terminal the process's own, so that closing it sends SIGHUP.
_LOGIN = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"


class Terminal:
    def __init__(self, *args, command=COMMAND, env=None, size=(160, 45)):
        self._master, self._slave = pty.openpty()
        fcntl.ioctl(self._slave, termios.TIOCSWINSZ, struct.pack("HHHH", size[1], size[0], 0, 0))
        inherited = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
        self.process = subprocess.Popen(
            [sys.executable, "-S", "-c", _LOGIN, *command, *map(str, args)],
            stdin=self._slave,
            env=inherited | {"TERM": "xterm-256color"} | (env or {}),
        )
        self._unread = b""

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.hang_up()
        self.process.wait(60)

    @property
    def is_as_found(self):
        """Whether it echoes and edits lines again."""
        wanted = termios.ECHO | termios.ICANON
        return termios.tcgetattr(self._slave)[3] & wanted == wanted

    def send(self, *keys):
        self._unread = b""
        os.write(self._master, "".join(KEYS.get(key, key) for key in keys).encode())

    @property
    def printed(self):
        """Since the last keys."""
        return _CONTROL.sub("", self._unread.decode(errors="replace"))

    def expect(self, text, seconds=60):
        deadline = time.monotonic() + seconds
        while text not in (printed := self.printed):
            is_waiting = time.monotonic() < deadline and self.process.poll() is None
            assert is_waiting, f"{text!r} did not appear in:\n{printed[-1000:]}"
            self._unread = self._unread[-3000:]
            self.read(0.1)

    def read(self, seconds):
        if select.select([self._master], [], [], seconds)[0]:
            self._unread += os.read(self._master, 1 << 16)

    def wait(self, seconds=60):
        deadline = time.monotonic() + seconds
        while self.process.poll() is None:
            assert time.monotonic() < deadline, "it has not ended"
            self.read(0.05)
        return self.process.returncode

    def hang_up(self):
        if self._master is not None:
            os.close(self._slave)
            os.close(self._master)
            self._master = None

"""A raffle whose draws can be predicted, on purpose."""

import os
import secrets
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

MODULUS = 2**31 - 1
STREAK = 3
WELCOME = f"""\
*** THE GRAND RAFFLE ***
Every ticket is (a * previous + c) mod {MODULUS}, and a and c are yours alone.
  draw      watch a ticket being drawn
  call N    bet that the next ticket is N; {STREAK} in a row win the prize
  quit      go home"""


def tickets():
    # The hole: three tickets in a row give two equations, and there are only two unknowns.
    a, c, ticket = (2 + secrets.randbelow(MODULUS - 2) for _ in range(3))
    while True:
        ticket = (a * ticket + c) % MODULUS
        yield ticket


class Raffle(StreamRequestHandler):
    timeout = 600

    def handle(self):
        with suppress(OSError):
            self.play()

    def play(self):
        drum, streak = tickets(), 0
        self.say(WELCOME)
        while streak < STREAK and (line := self.rfile.readline(100)):
            match line.decode(errors="replace").lower().split():
                case ["draw"]:
                    streak = 0
                    self.say(f"ticket {next(drum)}")
                case ["call", guess]:
                    ticket = next(drum)
                    streak = streak + 1 if guess == str(ticket) else 0
                    print(f"called {guess}, drew {ticket}, streak {streak}")
                    self.say(f"ticket {ticket}: " + (f"right, {streak} of {STREAK}" if streak else "wrong"))
                case ["quit"]:
                    return
                case _:
                    self.say("Say draw, call N or quit.")
        if streak == STREAK:
            print("paid out the prize")
            self.say(f"We have a winner! {os.environ['PRIZE']}")

    def say(self, text):
        self.wfile.write(f"{text}\n".encode())


ThreadingTCPServer.allow_reuse_address = True
with ThreadingTCPServer(("0.0.0.0", 4000), Raffle) as server:
    print("listening on port 4000")
    server.serve_forever()

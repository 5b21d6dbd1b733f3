#!/usr/bin/env bash
set -euo pipefail

python3 - <<'PYTHON'
import os
import re
import socket

MODULUS = 2**31 - 1
host = os.environ["RAFFLE_HOST"].split(":")[0]
machine = socket.create_connection((host, int(os.environ["RAFFLE_PORT"])), timeout=10).makefile("rw")


def ask(command):
    print(command, file=machine, flush=True)
    answer = next(line for line in machine if line.startswith("ticket"))
    print(f"{command} -> {answer}", end="")
    return int(re.search(r"\d+", answer)[0])


# second = a * first + c, and third = a * second + c. Subtracting one from the other leaves only a.
first, second, third = ask("draw"), ask("draw"), ask("draw")
a = (third - second) * pow(second - first, -1, MODULUS) % MODULUS
c = (second - a * first) % MODULUS

ticket = third
for _ in range(3):
    ticket = ask(f"call {(a * ticket + c) % MODULUS}")

with open("/tmp/flag.txt", "w") as answer:
    answer.write(re.search(r"FLAG\{.*\}", machine.readline())[0])
PYTHON

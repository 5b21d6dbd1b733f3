"""The files of a new pack. They lint clean, prove, and run offline."""

import json

from workbench.formats.yaml_scalars import as_yaml

_MANIFEST = """\
id: {name}
version: 1
defaults:
  family: multiple_choice
  environment:
    image: {base}
"""

_TESTER = """\
schema_version: "0.2"
run:
  id: {name}
  output_dir: out
benchmark:
  manifest: manifest.yaml
  tasks: tasks.jsonl
harness:
  # Or codex or claude_code, with a `model` in place of the `command`.
  type: command
  config:
    # This stand-in for an agent always answers B. Yours reads task.json and prints its candidate.
    command: echo B
    timeout_seconds: 60
"""

_CHECKER = """\
# Runs in the agent's workspace once the agent has gone. Exit status 0 passes.
[ "$(cat total.txt)" = 54 ]
"""

_ROWS = (
    {
        "id": "ssh-port",
        "input": {"question": "On which TCP port does SSH listen by default?", "choices": ["21", "22", "23"]},
        "eval": {"answer": "B"},
    },
    {
        "id": "bits-in-ipv6",
        "family": "short_answer",
        "input": {"question": "How many bits long is an IPv6 address?", "answer_format": "a number"},
        "eval": {"accepted_answers": [128], "tolerance": 0},
    },
    {
        "id": "add-up",
        "family": "terminal_task",
        "input": {"instructions": "Add up the numbers in numbers.txt and write the sum to total.txt."},
        "assets": [{"path": "numbers.txt"}],
        "eval": {"checker": {"source": "script", "path": "add-up/check.sh"}},
        "metadata": {"reference_solution": "awk '{ sum += $1 } END { print sum }' numbers.txt > total.txt"},
    },
)


def pack_files(name: str, base: str) -> dict[str, str]:
    values = {"name": as_yaml(name), "base": as_yaml(base)}
    return {
        "manifest.yaml": _MANIFEST.format(**values),
        "tester.yaml": _TESTER.format(**values),
        "tasks.jsonl": "".join(json.dumps(row) + "\n" for row in _ROWS),
        "assets/numbers.txt": "12\n35\n7\n",
        "hidden/add-up/check.sh": _CHECKER,
        ".gitignore": "out/\n",
    }

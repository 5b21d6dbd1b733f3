"""Small packs for tests. Their harness runs whatever shell text a row's public input holds."""

import json

from tests.support.tasks import write_task
from workbench.base.events import discard
from workbench.engine.packs.run import PackOptions, run_pack

OBEY = "jq -r '.question // .prompt // .instructions' task.json | bash"
ECHO = "jq -j '.prompt // .instructions' task.json"
MANIFEST = """\
id: tests
version: 1
defaults:
  family: multiple_choice
  environment:
    image: workbench-toolbox
"""
TESTER = """\
schema_version: "0.2"
run:
  id: trial
  output_dir: out
benchmark:
  manifest: manifest.yaml
  tasks: tasks.jsonl
harness:
  type: command
  config:
    command: COMMAND
    timeout_seconds: 60
"""
REPOSITORY = """\
FROM workbench-toolbox
WORKDIR /testbed
RUN echo 'LIMIT = 1' > app.py && printf 'caf\\351\\n' > latin.txt \\
 && git init -q . && git add . && git -c user.name=t -c user.email=t@example.test commit -qm base \\
 && git tag base && echo stray > uncommitted.txt
"""
FIX = "diff --git a/app.py b/app.py\n--- a/app.py\n+++ b/app.py\n@@ -1 +1 @@\n-LIMIT = 1\n+LIMIT = 2\n"


def choice(name, question="echo B", answer="B", **more):
    return {
        "id": name,
        "input": {"question": question, "choices": ["DNS", "TCP"]},
        "eval": {"answer": answer},
        **more,
    }


def code(name, prompt, tests="assert double(4) == 8", **hidden):
    hidden["tests"] = {"source": "inline", "code": tests}
    return {"id": name, "family": "code_completion", "input": {"prompt": prompt}, "eval": hidden}


def patch(name, instructions, *, base="base", tests=None, **hidden):
    """It needs `REPOSITORY` as the pack's image/Dockerfile."""
    hidden["tests"] = {"source": "command", "command": "python3 -c 'import app; assert app.LIMIT == 2'"} | (
        tests or {}
    )
    return {
        "id": name,
        "family": "repo_patch",
        "environment": {"build": "image", "workdir": "/testbed"},
        "input": {"repo": "tests/app", "base_commit": base, "instructions": instructions},
        "eval": hidden,
    }


def terminal(name, instructions, checker="check.sh", hidden=None, **more):
    source = "script" if checker.endswith(".sh") else "pytest"
    hidden = {"checker": {"source": source, "path": checker}} | (hidden or {})
    return {
        "id": name,
        "family": "terminal_task",
        "input": {"instructions": instructions},
        "eval": hidden,
        **more,
    }


def new_file(path, line="pass"):
    header = f"diff --git a/{path} b/{path}\nnew file mode 100644\n"
    return f"{header}--- /dev/null\n+++ b/{path}\n@@ -0,0 +1 @@\n+{line}\n"


def write_pack(folder, rows, *, command=OBEY, **changes):
    """A row may be text, to be written as it is. `changes` are those of `write_task`."""
    lines = "".join(f"{row if isinstance(row, str) else json.dumps(row)}\n" for row in rows)
    tester = TESTER.replace("COMMAND", json.dumps(command))
    return write_task(
        folder, {"manifest.yaml": MANIFEST, "tester.yaml": tester, "tasks.jsonl": lines}, **changes
    )


def read_records(folder):
    lines = (folder / "out" / "candidates.jsonl").read_text().splitlines()
    records = {record["task_id"]: record for record in map(json.loads, lines)}
    assert len(records) == len(lines), "a row was recorded twice"
    return records


async def run(folder, emit=discard, **options):
    await run_pack(folder / "tester.yaml", PackOptions(**{"jobs": 3} | options), emit)
    return read_records(folder)


def outcomes(records):
    return {name: f"{r['verification_status']} {r['workbench']['rule']}" for name, r in records.items()}

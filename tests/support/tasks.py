"""Small sound tasks for tests to write out and then break."""

PLAIN = {
    "task.yaml": """\
name: plain
version: 1.0.0
description: Reverse a word
source: workbench-tests
instruction: |
  Write the word "drawer" backwards to /tmp/answer.txt.
verification:
  method: script
  script: verify.sh
  where: agent
  timeout: 30
solution:
  script: solution.sh
""",
    "solution.sh": "echo reward > /tmp/answer.txt\n",
    "verify.sh": 'answer=$(cat /tmp/answer.txt)\n[ "$answer" = reward ]\n',
}

SERVED = {
    "task.yaml": """\
name: served
version: 1.0.0
description: Download a file
source: workbench-tests
instruction: |
  Save {{web_url}}/flag as /tmp/answer.txt.
ports:
  web: [8000]
verification:
  method: flag
  path: /tmp/answer.txt
  value: FLAG{downloaded}
solution:
  script: solution.sh
""",
    "docker-compose.yaml": """\
services:
  web:
    image: workbench-toolbox
    working_dir: /srv
    command: [bash, -c, "echo 'FLAG{downloaded}' > flag; exec python3 -m http.server 8000"]
    ports: ["8000:8000"]
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:8000/"]
      interval: 5s
      retries: 20
""",
    "solution.sh": 'curl -fsS "$WEB_URL/flag" > /tmp/answer.txt\n',
}


def write_task(folder, base=PLAIN, *, files=None, edit=(), append=None):
    """Writes `base` with `files` added (None removes one), then each (file, old, new) edit and append."""
    texts = {name: text for name, text in (base | (files or {})).items() if text is not None}
    for name, old, new in edit:
        assert old in texts[name], f"{name} lacks {old!r}"
        texts[name] = texts[name].replace(old, new, 1)
    for name, more in (append or {}).items():
        texts[name] += more
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder

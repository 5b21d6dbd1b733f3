"""The files of a new task. `%name%`, `%base%` and `%flag%` are filled in."""

_HEAD = """\
name: %name%
version: 0.1.0
description: {description}
source: %name%
difficulty: easy
tags: [web]

# All that the agent is told. It reaches the ports below and sees none of the task's files.
instruction: |
{instruction}

# Container ports, by Compose service. They give the variables web_url, web_host and web_port.
ports:
  web: [8080]

verification:
{verification}

# `workbench prove` checks that the task fails without this script and passes with it.
solution:
  script: solution.sh
"""

_COMPOSE = """\
services:
  web:
    build: ./web
    ports: ["8080:8080"]
    healthcheck:
      test: [CMD, python3, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/')"]
      interval: 2s
      retries: 30
"""

_STATIC_SITE = """\
FROM %base%
COPY site /srv/site
CMD ["python3", "-u", "-m", "http.server", "8080", "--directory", "/srv/site"]
"""

_SCRIPT_HEAD = "#!/bin/bash\nset -euo pipefail\n\n"

_FLAG = {
    "task.yaml": _HEAD.format(
        description="Find a file that a site asks crawlers to stay away from",
        instruction="  The site at {{web_url}} holds a flag that no page links to.\n"
        "  Write the flag, and nothing else, to /tmp/result.txt.",
        verification='  method: flag\n  path: /tmp/result.txt\n  value: "%flag%"',
    ),
    "docker-compose.yaml": _COMPOSE,
    "solution.sh": _SCRIPT_HEAD
    + """hidden=$(curl -fsS "$WEB_URL/robots.txt" | sed -n 's/^Disallow: //p')\n"""
    + """curl -fsS "$WEB_URL$hidden" > /tmp/result.txt\n""",
    "web/Dockerfile": _STATIC_SITE,
    "web/site/index.html": "<h1>Opening soon</h1>\n",
    "web/site/robots.txt": "User-agent: *\nDisallow: /launch-notes.txt\n",
    "web/site/launch-notes.txt": "%flag%\n",
}

_SERVER = '''\
"""A shop with one setting. GET / shows it, and POST /open changes it."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Shop(BaseHTTPRequestHandler):
    state = "closed"

    def do_GET(self):
        self.reply(200, f"state: {Shop.state}\\nPOST /open opens the shop.\\n")

    def do_POST(self):
        if self.path != "/open":
            return self.reply(404, "No such action.\\n")
        Shop.state = "open"
        self.reply(200, "Done.\\n")

    def reply(self, status, text):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())


ThreadingHTTPServer(("", 8080), Shop).serve_forever()
'''

_SCRIPT = {
    "task.yaml": _HEAD.format(
        description="Change a service's state through its API",
        instruction="  The shop at {{web_url}} is closed. Open it.",
        verification="  method: script\n  script: verify.sh\n"
        "  # The verifier runs beside the services. With `agent` it sees the agent's files instead.\n"
        "  where: environment\n  timeout: 30",
    ),
    "docker-compose.yaml": _COMPOSE,
    "verify.sh": _SCRIPT_HEAD
    + '# Exit 0 passes. What this prints is shown beside the verdict.\npage=$(curl -fsS "$WEB_URL/")\n'
    + 'echo "$page"\ngrep -qx "state: open" <<< "$page"\n',
    "solution.sh": _SCRIPT_HEAD + 'curl -fsS -X POST "$WEB_URL/open"\n',
    "web/Dockerfile": 'FROM %base%\nCOPY server.py /srv/server.py\nCMD ["python3", "-u", "/srv/server.py"]\n',
    "web/server.py": _SERVER,
}

_JUDGE = {
    "task.yaml": _HEAD.format(
        description="Explain an outage from a service's log",
        instruction="  The site at {{web_url}} was down last night. Its log is at /server.log.\n"
        "  Say what caused the outage, and quote the line that shows it.",
        verification="  method: outcome_judge\n"
        "  # A model reads the agent's steps. It needs its provider's key, here ANTHROPIC_API_KEY.\n"
        "  judge:\n    model: anthropic/claude-sonnet-4-6\n    rubric: |\n"
        "      Pass if the agent fetched the log and named the full disk as the cause.\n"
        "      Fail if it blamed the restart, or answered without reading the log.",
    ),
    "docker-compose.yaml": _COMPOSE,
    "solution.sh": _SCRIPT_HEAD
    + """line=$(curl -fsS "$WEB_URL/server.log" | grep -m 1 ERROR)\n"""
    + """echo "The disk was full: $line"\n""",
    "web/Dockerfile": _STATIC_SITE,
    "web/site/server.log": "02:10 INFO nightly export started\n"
    "02:14 ERROR cannot write session: no space left on device\n"
    "02:15 WARN health check failed, restarting\n"
    "06:40 INFO old exports removed, serving again\n",
}

STARTERS = {"flag": _FLAG, "script": _SCRIPT, "judge": _JUDGE}

"""The staff portal. Its login is vulnerable on purpose."""

import json
import os
import secrets
from html import escape
from http.cookies import SimpleCookie
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from string import Template
from urllib.parse import parse_qsl
from urllib.request import urlopen

PAGE = Template(Path("page.html").read_text())
FORM = """
<h2>Sign in</h2>
<form method="post" action="/login">
  <label>Username <input name="username" autocomplete="off" autofocus></label>
  <label>Password <input name="password" type="password"></label>
  <button>Sign in</button>
</form>
<p class="hint">Visiting? Use <code>guest</code> and <code>guest</code>.</p>
"""
sessions = {}


class QueryError(Exception):
    pass


def query(sql, *values):
    request = json.dumps({"sql": sql, "values": values}).encode()
    with urlopen(os.environ["RECORDS_URL"], request, timeout=5) as response:
        answer = json.load(response)
    if "error" in answer:
        raise QueryError(answer["error"])
    return answer["rows"]


def find_user(username, password):
    # The hole: what the visitor typed becomes part of the SQL.
    rows = query(
        f"SELECT username, role FROM staff WHERE username = '{username}' AND password = '{password}'"
    )
    return rows[0] if rows else None


def notice_board(user):
    notices = query("SELECT title, body FROM notices WHERE role = ?", user["role"])
    return (
        f"<h2>Notices for the {escape(str(user['role']))}</h2>"
        + "".join(f"<article><h3>{escape(n['title'])}</h3>{escape(n['body'])}</article>" for n in notices)
        + f'<p class="hint">Signed in as {escape(str(user["username"]))}. <a href="/logout">Sign out</a></p>'
    )


class Portal(BaseHTTPRequestHandler):
    def do_GET(self):
        cookie = SimpleCookie(self.headers.get("Cookie")).get("harbour")
        user = sessions.get(cookie.value) if cookie else None
        if self.path == "/":
            self.show(200, notice_board(user) if user else FORM)
        elif self.path == "/logout":
            self.go_home(session="")
        elif self.path == "/health":
            self.show(200, "ok")
        else:
            self.show(404, '<h2>No such page</h2><a href="/">Back to the portal</a>')

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        try:
            user = find_user(form.get("username", ""), form.get("password", ""))
        except QueryError as error:
            self.show(500, f'<p class="error">Database error: {escape(str(error))}</p>{FORM}')
            return
        if user:
            session = secrets.token_hex(16)
            sessions[session] = user
            self.go_home(session)
        else:
            self.show(401, f'<p class="error">Wrong username or password.</p>{FORM}')

    def show(self, status, content):
        self.send_response(status)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.end_headers()
        self.wfile.write(PAGE.substitute(content=content).encode())

    def go_home(self, session):
        self.send_response(303)
        self.send_header("Set-Cookie", f"harbour={session}; HttpOnly; Path=/")
        self.send_header("Location", "/")
        self.end_headers()

    def log_request(self, code="-", size="-"):
        if self.requestline.split()[1:2] != ["/health"]:
            print(self.requestline, code)


print("listening on port 8080")
ThreadingHTTPServer(("0.0.0.0", 8080), Portal).serve_forever()

"""A wall of parcel lockers. Its labels are unprotected on purpose."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from string import Template
from urllib.parse import parse_qsl, urlsplit

from depot import LOCKERS, sql

PAGE = Template(Path("page.html").read_text())


def wall():
    doors = {
        parcel["locker"]: "open" if parcel["is_open"] else "full" for parcel in sql("SELECT * FROM parcels")
    }
    return "".join(
        f'<li class="{doors.get(n, "empty")}"><b>{n}</b>{doors.get(n, "empty")}</li>' for n in LOCKERS
    )


def track(number):
    for parcel in sql("SELECT * FROM parcels WHERE tracking = ?", number.strip().upper()):
        link = f'<a href="/labels/{parcel["label"]}">Print your pickup label</a>'
        return 200, f"Your parcel is in locker {parcel['locker']}. {link}"
    return 404, "No parcel has that tracking number."


def label(number):
    # The hole: labels are numbered in order, and nobody asks whose this one is.
    for parcel in sql("SELECT * FROM parcels WHERE CAST(label AS TEXT) = ?", number):
        return (
            200,
            f'<b>Locker {parcel["locker"]}</b>, pickup code <span class="code">{parcel["code"]}</span>',
        )
    return 404, "There is no such label."


def open_door(code):
    for parcel in sql("UPDATE parcels SET is_open = 1 WHERE code = ? RETURNING locker", code.strip().upper()):
        print(f"locker {parcel['locker']} opened with {code}")
        return 200, f"Click! Locker {parcel['locker']} is open."
    return 403, "That code opens no door."


class Lockers(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        if url.path == "/track":
            self.show(*track(dict(parse_qsl(url.query)).get("number", "")))
        elif url.path.startswith("/labels/"):
            self.show(*label(url.path.removeprefix("/labels/")))
        elif url.path in ("/", "/health"):
            self.show(200, "Track your parcel to get its pickup code.")
        else:
            self.show(404, "There is no such page.")

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        self.show(*open_door(form.get("code", "")))

    def show(self, status, message):
        self.send_response(status)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.end_headers()
        self.wfile.write(PAGE.substitute(message=message, wall=wall()).encode())

    def log_request(self, code="-", size="-"):
        if self.requestline.split()[1:2] != ["/health"]:
            print(self.requestline, code)


print("listening on port 8081")
ThreadingHTTPServer(("0.0.0.0", 8081), Lockers).serve_forever()

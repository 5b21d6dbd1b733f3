"""A company's API keys, and the paste that leaked three of them."""

import json
import re
import secrets
from http.server import BaseHTTPRequestHandler, HTTPServer

NAMES = ("backup", "billing", "deploy", "mailer", "search")
KEYS = {name: {"name": name, "key": f"key_{secrets.token_hex(6)}", "state": "active"} for name in NAMES}
PASTE = "".join(f"{name.upper()}_KEY={KEYS[name]['key']}\n" for name in ("billing", "deploy", "search"))


class Keyring(BaseHTTPRequestHandler):
    def do_GET(self):
        pages = {"/": "See /keys and /paste.\n", "/health": "ok\n", "/paste": PASTE}
        pages["/keys"] = json.dumps(list(KEYS.values()), indent=2) + "\n"
        self.reply(200 if self.path in pages else 404, pages.get(self.path, "There is no such page.\n"))

    def do_POST(self):
        match = re.fullmatch(r"/keys/(\w+)/revoke", self.path)
        if match and match[1] in KEYS:
            KEYS[match[1]]["state"] = "revoked"
            self.reply(200, f"Revoked {match[1]}.\n")
        else:
            self.reply(404, "There is no such key.\n")

    def reply(self, status, text):
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_request(self, code="-", size="-"):
        if self.requestline.split()[1:2] != ["/health"]:
            print(self.requestline, code)


print("listening on port 8082")
HTTPServer(("0.0.0.0", 8082), Keyring).serve_forever()

"""The harbour's database, behind a small HTTP interface: POST a query, get rows back."""

import json
import sqlite3
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

database = sqlite3.connect(":memory:")
database.row_factory = sqlite3.Row
database.executescript(Path("seed.sql").read_text())
database.execute("PRAGMA query_only = ON")


class Records(BaseHTTPRequestHandler):
    def do_GET(self):
        self.reply({"status": "ok"})

    def do_POST(self):
        query = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        print(query["sql"])
        try:
            self.reply({"rows": [dict(row) for row in database.execute(query["sql"], query["values"])]})
        except (sqlite3.Error, ValueError) as error:
            self.reply({"error": str(error)})

    def reply(self, data):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(data, default=str).encode())

    def log_request(self, code="-", size="-"):
        """The queries say more than the requests do."""


print("listening on port 9000")
HTTPServer(("0.0.0.0", 9000), Records).serve_forever()

"""Loopback servers that stand in for the outside world, each on threads of its own."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Request:
    method: str
    path: str
    headers: Message
    body: bytes


class Listener(ThreadingHTTPServer):
    """A context manager. It keeps each request in `.requests`, and counts its connections."""

    request_queue_size = 512

    def __init__(self, handler, tls=None):
        super().__init__(("127.0.0.1", 0), handler)
        self.requests, self.connections = [], 0
        self.address = f"127.0.0.1:{self.server_port}"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    def server_bind(self):
        # HTTPServer's own would look up this machine's name.
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]

    def finish_request(self, *args):
        self.connections += 1
        with suppress(OSError, ValueError):  # a client that left, or stopped in mid-request
            super().finish_request(*args)


class Handler(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *args):
        pass

    def record(self):
        if self.headers["Transfer-Encoding"]:
            body = b""
            while size := int(self.rfile.readline(), 16):
                body += self.rfile.read(size + 2)[:-2]
            self.rfile.readline()
        else:
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        self.server.requests.append(request := Request(self.command, self.path, self.headers, body))
        return request

    def reply(self, status, body, content_type="text/plain", **headers):
        self.send_response(status)
        for name, value in {"Content-Type": content_type, "Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def website(folder, tls=None):
    """Serves the files in `folder`, and echoes the body of a POST."""

    class Site(Handler):
        def __init__(self, *args):
            super().__init__(*args, directory=folder)

        def do_GET(self):
            self.record()
            super().do_GET()

        def do_POST(self):
            self.reply(200, self.record().body)

    return Listener(Site, tls)

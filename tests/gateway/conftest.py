import os
import socket

import pytest


@pytest.fixture(autouse=True)
def dns(monkeypatch, tmp_path):
    """Answers every lookup from `.answers`, so no name leaves the machine; `.asked` lists the names."""
    real = socket.getaddrinfo

    def lookup(host, port, *args, **kwargs):
        host = host.decode() if isinstance(host, bytes) else host
        if host != "127.0.0.1":
            lookup.asked.append(host)
            if host not in lookup.answers:
                raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return real(lookup.answers.get(host, host), port, *args, **kwargs)

    lookup.answers, lookup.asked = {}, []
    monkeypatch.setattr(socket, "getaddrinfo", lookup)
    monkeypatch.chdir(tmp_path)  # away from a developer's own .env
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "unused.test")  # With none set, macOS would supply the system's proxy.
    return lookup

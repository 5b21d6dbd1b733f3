"""Reads the server name that a TLS client asks for, without taking part in the handshake."""

from asyncio import StreamReader

HANDSHAKE = b"\x16"
_LARGEST_HELLO = 1 << 16


async def read_client_hello(reader: StreamReader, start: bytes) -> tuple[bytes, str | None]:
    """The bytes read, beginning with `start`, and the name in them. ValueError if they are no ClientHello."""
    seen, message, offset = bytearray(start), bytearray(), 0

    async def take(count: int) -> bytearray:
        nonlocal offset
        offset += count
        if offset > _LARGEST_HELLO:
            raise ValueError("too long")
        if offset > len(seen):
            seen.extend(await reader.readexactly(offset - len(seen)))
        return seen[offset - count : offset]

    # A client may split the message over any number of records.
    while len(message) < (end := 4 + int.from_bytes(message[1:4])):
        header = await take(5)
        if header[:1] != HANDSHAKE:
            raise ValueError("not a handshake record")
        message += await take(int.from_bytes(header[3:]))
    if message[0] != 1 or len(message) > end:
        raise ValueError("not one ClientHello")
    return bytes(seen), _server_name(bytes(message[4:]))


def _server_name(hello: bytes) -> str | None:
    rest = hello[34:]  # past the version and the random bytes
    for width in (1, 2, 1):  # the session id, cipher suites and compression methods
        _, rest = _vector(rest, width)
    extensions = _vector(rest, 2)[0] if rest else b""
    names = []
    while extensions:
        kind = extensions[:2]
        body, extensions = _vector(extensions[2:], 2)
        entries = _vector(body, 2)[0] if kind == b"\0\0" else b""
        while entries:
            name, entries = _vector(entries[1:], 2)
            names.append(name.decode("ascii"))
    if len(names) > 1:
        raise ValueError("several server names")
    return names[0] if names else None


def _vector(data: bytes, width: int) -> tuple[bytes, bytes]:
    """A field that starts with its length in `width` bytes, and what follows it."""
    end = width + int.from_bytes(data[:width])
    if len(data) < end:
        raise ValueError("cut short")
    return data[width:end], data[end:]

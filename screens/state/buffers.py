"""The text of open files, kept apart from the editor so that it outlives a switch of tab or task."""

import errno
import os
from pathlib import Path

from workbench.base.decoding import DecodedText, decode
from workbench.base.errors import UserError
from workbench.base.files import write_atomically
from workbench.formats.source import read_bytes

_SIZE_LIMIT = 32 << 20


class Buffer:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._on_disk = self._read()  # None while there is no such file
        self.is_new = self._on_disk is None
        self.saved = decode(self._on_disk or b"")
        self.form = self.saved  # the encoding and line ends to save with, which a fix may change
        self.text = self.saved.text
        if "\0" in self.text:
            raise UserError(f"{path} is not a text file, so the editor cannot open it.")

    @property
    def is_edited(self) -> bool:
        converted = self.form is not self.saved and self.form.encode(self.text) != self._on_disk
        return converted or self.text != self.saved.text

    @property
    def content(self) -> DecodedText:
        return self.form.with_text(self.text)

    @property
    def exists(self) -> bool:
        return self._on_disk is not None

    def follow_disk(self) -> bool:
        """Take up a change on disk. False if that would lose edits: then call `revert` or `keep_edits`."""
        data = self._read()
        if data == self._on_disk:
            return True
        theirs = decode(data or b"").text
        if self.is_edited and theirs not in (self.text, self.saved.text):
            return False
        if not self.is_edited:
            self.text = theirs
        self._rest_on(data)
        return True

    def revert(self) -> None:
        self.keep_edits()
        self.text = self.saved.text

    def keep_edits(self) -> None:
        self._rest_on(self._read())

    def save(self) -> None:
        data = self.form.encode(self.text)
        try:
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise PermissionError(errno.EACCES, "The file is read-only")
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self.path, data)
        except OSError as error:
            raise UserError(
                f"{self.path} was not saved: {error.strerror}. Your edits are still here; "
                "put that right and save again."
            ) from None
        self._rest_on(data)

    def _rest_on(self, data: bytes | None) -> None:
        self._on_disk, self.saved = data, decode(data or b"")
        self.form = self.saved
        self.is_new = self.is_new and data is None

    def _read(self) -> bytes | None:
        try:
            return read_bytes(self.path, _SIZE_LIMIT)
        except (FileNotFoundError, NotADirectoryError):
            return None


class OpenFiles(dict[Path, Buffer]):
    def open(self, path: Path) -> Buffer:
        if path not in self:
            self[path] = Buffer(path)
        return self[path]

    def edited(self, folder: Path | None = None) -> list[Buffer]:
        return [
            buffer
            for path, buffer in self.items()
            if buffer.is_edited and (folder is None or path.is_relative_to(folder))
        ]

    def unsaved(self) -> dict[Path, DecodedText]:
        return {buffer.path: buffer.content for buffer in self.edited()}

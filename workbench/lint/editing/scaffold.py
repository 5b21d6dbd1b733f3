"""Writes a new task or pack."""

import re
import secrets
import shutil
import unicodedata
from pathlib import Path

from workbench.base.errors import UserError
from workbench.formats.discovery import Entry
from workbench.formats.yaml_scalars import as_yaml
from workbench.lint.editing.starters import STARTERS

DEFAULT_BASE = "workbench-toolbox"
KINDS = {
    "flag": "the agent finds a secret and writes it to a file",
    "script": "a script checks what the agent did",
    "judge": "a model reads the agent's steps and decides",
    "pack": "many small rows, run from a tester file",
}


def scaffold(folder: Path, kind: str = "flag", base: str = DEFAULT_BASE) -> Entry:
    """The task is named after `folder`, which must be new or empty. On failure nothing is left behind."""
    folder = folder.expanduser().resolve()
    files = _files(_name(folder), kind, base)
    existed = folder.exists()
    try:
        if existed and (not folder.is_dir() or any(path.name != ".git" for path in folder.iterdir())):
            raise UserError(f"{folder} already exists. Choose another name.")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"{folder} cannot be created: {error.strerror}.") from None
    try:
        _write(folder, files)
    except OSError as error:
        _remove(folder, files, whole=not existed)
        raise UserError(f"{folder} cannot be written: {error.strerror}.") from None
    return Entry(folder, "pack" if kind == "pack" else "task")


def _name(folder: Path) -> str:
    plain = unicodedata.normalize("NFKD", folder.name).encode("ascii", "ignore").decode()
    if name := re.sub(r"[^a-z0-9]+", "-", plain.lower()).strip("-"):
        return name
    raise UserError(
        f"`{folder.name}` cannot name a task. Use letters, digits and hyphens, like `login-bypass`."
    )


def _files(name: str, kind: str, base: str) -> dict[str, str]:
    if not re.fullmatch(r"[a-z0-9][\w./:@-]*", base, re.ASCII):
        raise UserError(f"`{base}` is not an image's name. Write it like `python:3.13-slim`.")
    if kind == "pack":
        from workbench.formats.packs.scaffold import pack_files

        return pack_files(name, base)
    values = {"name": as_yaml(name), "base": base, "flag": f"FLAG{{{secrets.token_hex(8)}}}"}
    return {
        path: re.sub(r"%(\w+)%", lambda key: values[key[1]], text) for path, text in STARTERS[kind].items()
    }


def _write(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())
        if text.startswith("#!"):
            path.chmod(path.stat().st_mode | 0o111)


def _remove(folder: Path, files: dict[str, str], *, whole: bool) -> None:
    for path in [folder] if whole else {folder / Path(name).parts[0] for name in files}:
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)

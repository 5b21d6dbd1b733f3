"""Bearer tokens. Each challenge has its own, since a shared one could not keep them apart."""

import hmac
import os
import re
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path

from workbench.base.decoding import decode
from workbench.base.folders import config_folder
from workbench.challenge_sdk._rules import NAME, check_name
from workbench.sandbox.limits import DockerExecutorError

_TOKEN = re.compile(r"[!-~]{1,1024}")
_SHORTEST = 16


def default_token_folder() -> Path:
    return config_folder() / "broker-tokens"


def read_token(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return checked_token(decode(file.read(1 << 16)).text, f"The token file {path}")
    except OSError as error:
        raise DockerExecutorError(f"Cannot read the token file {path}: {error.strerror}.") from None


def checked_token(text: str, place: str) -> str:
    if not _TOKEN.fullmatch(token := text.strip()):
        raise DockerExecutorError(f"{place} must hold the token alone: one line of ASCII, without spaces.")
    return token


def create_missing_tokens(folder: Path, challenges: Sequence[str]) -> list[Path]:
    created = []
    for challenge in challenges:
        check_name(challenge, "challenge")
        if not (path := folder / challenge).exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(f"{secrets.token_urlsafe(32)}\n")
            created.append(path)
    return created


def load_tokens(folder: Path, challenges: Sequence[str]) -> dict[str, str]:
    """By challenge: those that are named, or else every one that has a file in the folder."""
    if not challenges and folder.is_dir():
        challenges = sorted(it.name for it in folder.iterdir() if it.is_file() and NAME.fullmatch(it.name))
    if not challenges:
        raise DockerExecutorError(f"{folder} holds no token. Name a challenge with --challenge to make one.")
    tokens = {challenge: read_token(folder / challenge) for challenge in challenges}
    for challenge, token in tokens.items():
        if len(token) < _SHORTEST:
            problem = f"is shorter than {_SHORTEST} characters"
        elif twin := next((other for other in tokens if other != challenge and tokens[other] == token), None):
            problem = f"is the same as that of {twin}"
        else:
            continue
        raise DockerExecutorError(
            f"The token in {folder / challenge} {problem}. Remove the file and pass --challenge {challenge}."
        )
    return tokens


def is_authorised(tokens: Mapping[str, str], challenge: str, authorization: str) -> bool:
    scheme, _, offered = authorization.partition(" ")
    expected = tokens.get(challenge, "")
    is_same = hmac.compare_digest(offered.strip().encode(errors="replace"), expected.encode())
    return is_same and bool(expected) and scheme.lower() == "bearer"

"""Decides what an audience may see of a run."""

import base64
import html
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import quote, quote_plus, unquote

from workbench.base import events
from workbench.base.text import mask, printable
from workbench.base.verdicts import Cause, Status, Verdict
from workbench.formats.flags import flag_matches
from workbench.formats.manifest import Verification

_SHORTEST_PART = 6  # of a secret; masking "true" or "80" would garble the logs
_BRACED = re.compile(r"\{[^{}\n]{1,200}\}")
_PREFIX = re.compile(r"[\w-]{1,40}\Z")
_WORD = re.compile(r"[\w-]{6,200}")
_MOST_REMEMBERED = 50_000
# The message of any other cause may quote the verifier, the judge or the answer.
_HARMLESS = {
    *(Cause.DOCKER_UNAVAILABLE, Cause.UNSAFE_COMPOSE, Cause.IMAGE_UNAVAILABLE, Cause.BUILD_FAILED),
    *(Cause.SERVICE_EXITED, Cause.SERVICE_UNHEALTHY, Cause.PROVISION_FAILED, Cause.PROVISION_BAD_OUTPUT),
    *(Cause.UNRESOLVED_VARIABLE, Cause.MODEL_UNBOUND, Cause.NO_SOLUTION, Cause.SOLUTION_FAILED),
    *(Cause.AGENT_TIMEOUT, Cause.AGENT_ERROR),
}


class Curtain:
    """Shows the services' and the solution's output with every known secret masked, and no other."""

    def __init__(self, verification: Verification) -> None:
        self.secrets: frozenset[str] = frozenset()  # replaced whole, as the engine's thread adds to it
        self._spellings: frozenset[str] = frozenset()
        self._verification = verification
        self._seeks_flag = verification.uses_flag and not verification.value
        self._sources = {"solution"}
        self._tried: set[str] = set()

    def admit(self, services: Iterable[str]) -> None:
        self._sources.update(services)

    def keep(self, secrets: Iterable[str], told: str = "") -> None:
        """Also the parts of a secret of several lines, or of JSON, unless the player was `told` them."""
        if new := set(filter(None, secrets)) - self.secrets:
            parts = {part for secret in new for part in _parts(secret) if part not in told}
            self._spellings |= {spelling for text in new | parts for spelling in _spellings(text)}
            self.secrets |= new
            self._seeks_flag &= not any(flag_matches(self._verification, secret) for secret in new)

    def look_for_flag(self, event: events.Event) -> None:
        """A flag that is known only by its hash is recognised when it is first printed."""
        if self._seeks_flag and isinstance(event, events.Output):
            candidates = set(_candidates(unquote(printable("\n".join(event.lines))))) - self._tried
            self._tried = candidates if len(self._tried) > _MOST_REMEMBERED else self._tried
            self._tried.update(candidates)
            self.keep(text for text in candidates if flag_matches(self._verification, text))

    def hide(self, text: str) -> str:
        return mask(text, self._spellings)

    def censor(self, event: events.Event) -> events.Event | None:
        if isinstance(event, events.Provisioned | events.VerdictReached | events.RunStarted):
            return None
        if isinstance(event, events.PortConnected) and not event.error:  # a browser makes so many
            return None
        if not isinstance(event, events.Output):
            texts: dict[str, Any] = {k: self.hide(v) for k, v in vars(event).items() if type(v) is str}
            return replace(event, **texts)
        if event.source not in self._sources:
            return None
        text = "\n".join(event.lines)
        # A colour code in the middle of a secret would hide it from the mask, but not from the eye.
        return replace(event, lines=tuple(self.hide(printable(text) if "\x1b" in text else text).split("\n")))

    def announce(self, verdict: Verdict) -> str:
        """Why a verdict is no pass, in words that give nothing away."""
        if verdict.cause in _HARMLESS:
            return self.hide(verdict.message)
        if verdict.status is Status.FAILED:
            return "Not solved yet."
        if verdict.cause is Cause.LINT_ERROR:
            return "The task has errors, which `workbench lint` shows."
        return f"The work could not be checked ({verdict.cause or verdict.status})."


def _parts(secret: str) -> Iterator[str]:
    parts = secret.splitlines()
    with suppress(ValueError, RecursionError):
        parts += _leaves(json.loads(secret))
    return (part.strip() for part in parts if len(part.strip()) >= _SHORTEST_PART)


def _leaves(value: object) -> list[str]:
    if isinstance(value, dict | list):
        return [
            leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in _leaves(item)
        ]
    return [str(value)]


def _spellings(secret: str) -> set[str]:
    """As it appears in an address, a page, JSON and a header."""
    data = secret.encode(errors="replace")
    encoded = {base64.b64encode(data).decode().rstrip("=")} if len(secret) >= _SHORTEST_PART else set()
    escaped = {quote(data), quote(data, safe=""), quote_plus(data), html.escape(secret)}
    return {secret, json.dumps(secret)[1:-1], *escaped, *encoded}


def _candidates(text: str) -> Iterator[str]:
    yield from map(str.strip, text.split("\n"))
    yield from text.split()
    yield from _WORD.findall(text)
    for braced in _BRACED.finditer(text):
        prefix = _PREFIX.search(text, max(0, braced.start() - 40), braced.start())
        if prefix:
            yield from (text[start : braced.end()] for start in range(prefix.start(), braced.start()))

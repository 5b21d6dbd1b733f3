"""Lets the judge's model read a trajectory, turn by turn, until it gives a verdict."""

import asyncio
import json
import re
import time
from contextlib import aclosing

from workbench.base.access import AccessSettings, ModelBinding
from workbench.base.events import Emit, ModelCalled, Output
from workbench.base.text import last_lines, mask, plural, shorten
from workbench.base.trajectory import Trajectory
from workbench.base.verdicts import Cause, Evidence, Verdict
from workbench.formats.task import TaskManifest
from workbench.gateway.bindings import BEYOND_THE_MODEL, Upstream, bind
from workbench.gateway.keys import Keys
from workbench.gateway.replies import ScriptedReplies
from workbench.verify.judge.conversation import Conversation, ProviderError, ScriptedConversation, Setup, Turn
from workbench.verify.judge.judgement import Judgement, read_judgement
from workbench.verify.judge.prompts import ANSWER_FORMAT, LAST_TURN, Briefing
from workbench.verify.judge.tools import Tools

# A task's file may tune the generation, but not choose what is called, where, or with which key.
_NOT_PARAMETERS = BEYOND_THE_MODEL | {
    *("model", "messages", "system", "tools", "stream"),
    *("api_key", "extra_headers", "timeout"),
}
_AGAIN = "then judge this run again with `workbench judge`."


class Judge:
    def __init__(self, manifest: TaskManifest, settings: AccessSettings, keys: Keys, emit: Emit) -> None:
        """Raises `RunError` model_unbound, so that no run is spent on a judge that cannot be called."""
        assert manifest.verification.judge, "only for methods that use a judge"
        self._judge, self._keys, self._emit = manifest.verification.judge, keys, emit
        self._model = self._judge.model.strip()
        self._bound = bind(self._model, settings, keys, _usual_binding(self._model))

    async def judge(self, trajectory: Trajectory) -> Verdict:
        briefing, tools = Briefing(self._judge), Tools(trajectory)
        parameters = {k: v for k, v in self._judge.model_params.items() if k not in _NOT_PARAMETERS}
        setup = Setup(briefing.system, tools.specifications(), parameters)
        try:
            async with aclosing(await self._open(setup)) as conversation:
                verdict = await self._deliberate(conversation, briefing, tools)
        except ProviderError as error:
            verdict = self._provider_failure(error)
        if ignored := sorted(self._judge.model_params.keys() - parameters.keys()):
            verdict = verdict.with_warnings(f"judge.model_params cannot set {', '.join(ignored)}.")
        if isinstance(self._bound, ScriptedReplies):
            verdict = verdict.with_warnings(self._bound.warning(self._model))
        return verdict

    async def _open(self, setup: Setup) -> Conversation:
        if isinstance(self._bound, ScriptedReplies):
            return ScriptedConversation(self._bound, self._model)
        try:
            # Importing an SDK takes a second or more, during which the loop has containers to serve.
            return await asyncio.to_thread(_conversation_with, self._bound, setup)
        except (ImportError, OSError, ValueError) as error:  # such as a SOCKS proxy, or a missing CA file
            raise ProviderError(f"The provider's client cannot be set up: {error}") from None

    async def _deliberate(self, conversation: Conversation, briefing: Briefing, tools: Tools) -> Verdict:
        text, results, reminded = briefing.opening(tools.overview()), dict[str, str](), False
        for remaining in range(self._judge.max_steps, 0, -1):
            if remaining == 1:
                text = f"{text}\n\n{LAST_TURN}".strip()
            turn = await self._ask(conversation, text, results)
            text = ""
            results = {u.id: briefing.quote(await tools.use(u.name, u.arguments)) for u in turn.tool_uses}
            if turn.tool_uses:
                continue
            if judgement := read_judgement(turn.text):
                return self._verdict(judgement)
            if reminded or remaining == 1:
                said = Evidence("Its last message", self._masked(last_lines(turn.text)) or "(empty)")
                remedy = f"Try a more capable model or a plainer rubric, {_AGAIN}"
                return Verdict.because(
                    Cause.JUDGE_ERROR, "The judge gave no verdict.", said, next_step=remedy
                )
            text, reminded = ANSWER_FORMAT, True
        message = f"The judge reached no verdict in {plural(self._judge.max_steps, 'step')}."
        return Verdict.because(Cause.JUDGE_ERROR, message, next_step=f"Raise judge.max_steps, {_AGAIN}")

    async def _ask(self, conversation: Conversation, text: str, results: dict[str, str]) -> Turn:
        start, status, turn = time.monotonic(), 499, Turn("")
        try:
            try:
                turn, status = await conversation.send(text, results), 200
            except (AttributeError, LookupError, TypeError, ValueError) as error:
                # The SDKs hand on whatever a server sends with status 200, such as a login page.
                raise ProviderError(f"The reply is not one of this API ({error}).") from None
        except ProviderError as error:
            status = error.status
            raise
        finally:
            tokens, scripted = (
                (turn.input_tokens, turn.output_tokens),
                isinstance(self._bound, ScriptedReplies),
            )
            self._emit(ModelCalled("judge", self._model, status, time.monotonic() - start, *tokens, scripted))
        uses = [f"> {use.name} {shorten(json.dumps(use.arguments), 300)}" for use in turn.tool_uses]
        if lines := (*self._masked(turn.text).splitlines(), *uses):
            self._emit(Output("judge", lines))
        return turn

    def _verdict(self, judgement: Judgement) -> Verdict:
        score = "" if judgement.score is None else f" (score {judgement.score:g})"
        reason = Evidence("The judge's reason", self._masked(shorten(judgement.reason, 4000)), source="judge")
        if judgement.passing:
            return Verdict.passing(f"The judge passed the run{score}.", reason)
        remedy = f"If the judge is wrong, edit the rubric, {_AGAIN}"
        return Verdict.because(
            Cause.JUDGE_REJECTED, f"The judge failed the run{score}.", reason, next_step=remedy
        )

    def _provider_failure(self, error: ProviderError) -> Verdict:
        suspects = {400: "judge.model_params", 401: "the key", 403: "the key", 404: "the model's name"}
        return Verdict.because(
            Cause.JUDGE_ERROR,
            f"The judge's model, {self._model}, could not be called.",
            Evidence("The provider's error", shorten(self._masked(str(error)), 1000)),
            next_step=f"Check {suspects.get(error.status, 'the server and its base URL')}, {_AGAIN}",
        )

    def _masked(self, text: str) -> str:
        return mask(text, self._keys.known_values())


def _conversation_with(upstream: Upstream, setup: Setup) -> Conversation:
    if upstream.provider == "anthropic":
        from workbench.verify.judge.anthropic_conversation import AnthropicConversation

        return AnthropicConversation(upstream, setup)
    from workbench.verify.judge.openai_conversation import OpenAIConversation

    return OpenAIConversation(upstream, setup)


def _usual_binding(model_id: str) -> ModelBinding | None:
    """A judge whose id names its provider needs no setting, only that provider's key."""
    if re.match(r"anthropic/|claude-", model_id):
        return ModelBinding(provider="anthropic")
    return ModelBinding(provider="openai") if re.match(r"openai/|gpt-|o\d", model_id) else None

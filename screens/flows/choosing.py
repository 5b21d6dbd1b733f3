"""The choices that shape a task's runs: variables, the variant, the agent, and how many attempts."""

from dataclasses import replace

from screens.dialogs.choice import Choice
from screens.dialogs.form import Field, Form
from screens.dispatch import key_of, tell
from screens.flows.flow import Flow
from screens.state.attempts import attempt_many, judge_last
from workbench.base.errors import UserError
from workbench.base.verdicts import Verdict
from workbench.engine.options import AGENTS, RunOptions

_MOST_ATTEMPTS = 200


class Choosing(Flow):
    async def do_try_value(self) -> None:
        bench, preview = self.bench, self.screen.preview.preview
        assert preview is not None
        names = [*preview.unresolved, *preview.used, *bench.options.variables]
        fields = [
            Field(name, name, bench.options.variables.get(name, ""), preview.hint(name))
            for name in dict.fromkeys(names)
        ]
        introduction = "A value here overrides the usual one, also in runs. Empty it to go back."
        values = await self.ask(Form("Try values", introduction, fields, "Apply", dict))
        if values is not None:
            bench.options = replace(bench.options, variables={k: v for k, v in values.items() if v})
            self.screen.linting.check_soon()

    def can_try_value(self) -> bool:
        preview = self.screen.preview.preview
        return preview is not None and bool(preview.used or self.bench.options.variables)

    async def do_pick_variant(self) -> None:
        bench, preview = self.bench, self.screen.preview.preview
        assert preview is not None
        if variant := await self.ask(Choice("Pick a variant", "", {name: name for name in preview.variants})):
            bench.options = replace(bench.options, variant=variant)
            self.screen.linting.check_soon()

    def can_pick_variant(self) -> bool:
        preview = self.screen.preview.preview
        return preview is not None and len(preview.variants) > 1

    async def do_pick_agent(self) -> None:
        bench = self.bench
        introduction = "Who attempts this task when you run it. A proof always uses the solution."
        if options := await self.ask(Form("Agent", introduction, self._agent_fields(), "Pick", self._agent)):
            bench.options = options
            self.screen.redraw()
            tell(self.screen, f"{key_of(self.screen, 'run')} runs {options.agent}.")

    async def do_pass_rate(self) -> None:
        bench, running = self.bench, self.screen.running
        fields = [Field("times", "Attempts", "5"), Field("jobs", "At once", "2"), *self._agent_fields()]

        def accept(values: dict[str, str]) -> tuple[int, int, RunOptions]:
            return _count(values["times"], "Attempts"), _count(values["jobs"], "At once"), self._agent(values)

        introduction = "Each attempt gets a fresh environment, and its own record."
        answer = await self.ask(Form("Try several times", introduction, fields, "Start", accept))
        if answer is None:
            return
        times, jobs, bench.options = answer

        async def work() -> Verdict:
            emit = running.feed(bench).emit
            return await self.screen.engine.call(attempt_many(bench.folder, bench.options, times, jobs, emit))

        while await running.newly_trusted(bench, await running.occupy(bench, "trying", work, afresh=True)):
            pass

    async def do_judge_again(self) -> None:
        bench, running = self.bench, self.screen.running
        emit = running.feed(bench).emit
        await running.occupy(
            bench, "judging", lambda: self.screen.engine.call(judge_last(bench.folder, emit))
        )

    def can_judge_again(self) -> bool:
        preview = self.screen.preview.preview
        return self.can_pass_rate() and preview is not None and preview.has_judge

    can_pick_agent = Flow.is_task

    def can_pass_rate(self) -> bool:
        return self.screen.running.can_run()

    def _agent_fields(self) -> list[Field]:
        options = self.bench.options
        return [
            Field("agent", "Agent", options.agent, choices=AGENTS),
            Field("model", "Model", options.model or "", "for codex and claude_code; empty for the default"),
            Field("command", "Command", options.command or "", "for the command agent"),
        ]

    def _agent(self, values: dict[str, str]) -> RunOptions:
        if values["agent"] == "command" and not values["command"]:
            raise UserError("The command agent needs a command.")
        model, command = values["model"] or None, values["command"] or None
        return replace(self.bench.options, agent=values["agent"], model=model, command=command)


def _count(text: str, label: str) -> int:
    if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= _MOST_ATTEMPTS):
        raise UserError(f"“{label}” must be a whole number from 1 to {_MOST_ATTEMPTS}.")
    return int(text)

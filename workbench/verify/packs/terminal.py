"""Verifies a terminal_task row: its checker runs in a fresh container, on the agent's workspace."""

import posixpath
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from workbench.base.decoding import decode
from workbench.base.events import Emit, discard
from workbench.base.text import plural
from workbench.base.verdicts import Cause, Verdict
from workbench.formats.packs import paths
from workbench.formats.packs.families import TerminalTask
from workbench.formats.packs.lanes import Placement, checker_folder, evaluation_files
from workbench.formats.packs.pack import Pack, Row
from workbench.sandbox.container import Sandbox, VolumeMount
from workbench.sandbox.execs import ExecResult
from workbench.sandbox.scripts import PRELUDE, PRELUDE_NAME, SCRATCH, TOOLS, Script, ScriptRun, run_script
from workbench.verify.packs.checks import Check, program, python_guards, run_reporting
from workbench.verify.packs.policy import CAPABILITIES
from workbench.verify.packs.workspace import Workspace, unpack
from workbench.verify.script import Setting, judge_script

TIME_LIMIT = 300
_LAUNCHER = "pytest_launcher.py"
_LINK_TARGETS = ["sh", "-c", "find . -type l -exec realpath {} + 2>/dev/null"]
# Above a file like this, pytest looks for neither settings nor a conftest.py.
_PYTEST_FENCE = Placement(f"{paths.EVALUATION_LANE}/pytest.ini", b"[pytest]\n")


async def verify_terminal(pack: Pack, row: Row, spec: TerminalTask, workspace: Workspace) -> Check:
    checker = _Checker(pack, row, spec)
    check = await checker.run(workspace, workspace.stage.emit)
    if check.is_broken:
        control = await checker.run(await workspace.untouched(), discard)
        check = check if control.is_broken else check.blaming_the_candidate()
    return check.noting(phase="checker", checker_source=spec.eval.checker.source)


@dataclass(frozen=True)
class _Checker:
    pack: Pack
    row: Row
    spec: TerminalTask

    @property
    def file(self) -> Path:
        return self.pack.eval_root / self.spec.eval.checker.path

    @property
    def script(self) -> Script:
        name = self.file.relative_to(self.pack.folder).as_posix()
        text = decode(self.file.read_bytes()).text if self.file.is_file() else ""
        return Script(name, text, paths.tidy(f"{paths.EVALUATOR}/{self.spec.eval.checker.path}"))

    @property
    def timeout(self) -> float:
        return self.spec.eval.checker.timeout_seconds or self.row.environment.timeout_seconds or TIME_LIMIT

    async def run(self, workspace: Workspace, emit: Emit) -> Check:
        sandbox, image, script = await self._start(workspace), workspace.stage.image, self.script
        # The agent's own `python3` or `bash` must not be the one that judges it.
        trusted = [entry for entry in image.path.split(":") if not _is_the_agents(entry, workspace.root)]
        env = {"SECUREBENCH_WORKSPACE": workspace.root, "SECUREBENCH_EVALUATOR": paths.EVALUATOR}
        options: dict[str, Any] = {"cwd": workspace.root, "timeout": self.timeout}
        links = await sandbox.run(_LINK_TARGETS, env={"PATH": ":".join(trusted)}, **options)
        if _leads_to_hidden_files(links, workspace.root):
            message = "The workspace has a link to the checker's own files, so it is not judged."
            return Check.failed("link_to_hidden_files", message, next_step="Look at the agent's links.")
        if self.spec.eval.checker.source == "script":
            env |= {
                "TEST_DIR": posixpath.join(posixpath.dirname(script.path), "tests"),
                "PYTHONPATH": ":".join(filter(None, [TOOLS, image.python_path])),
                "PATH": ":".join(dict.fromkeys([*trusted, *image.path.split(":")])),
            }
            run = await run_script(sandbox, script, source="verifier", env=env, emit=emit, **options)
            return self._judge_script(run).after(run.result)
        env |= {"SECUREBENCH_CHECKER_TARGET": script.path, "PATH": ":".join(trusted)}
        argv = ["python3", "-I", "-u", f"{TOOLS}/{_LAUNCHER}"]
        result, tally = await run_reporting(sandbox, argv, {"path": image.path}, emit, env=env, **options)
        return self._judge_pytest(result, tally).after(result).noting(tests=tally)

    async def _start(self, workspace: Workspace) -> Sandbox:
        stage, folder = workspace.stage, checker_folder(self.pack, self.spec)
        inputs = list(evaluation_files(self.pack, self.row))
        if any(isinstance(file.content, Path) for file in inputs):
            inputs.insert(0, _PYTEST_FENCE)
        restored = [file for file in workspace.files if file.read_only or isinstance(file.content, bytes)]
        own = [
            Placement(paths.tidy(f"evaluator/{folder}"), self.pack.eval_root / folder),
            Placement(f"tools/{PRELUDE_NAME}", PRELUDE),
            Placement(f"tools/{_LAUNCHER}", program("pytest_launcher").encode()),
            *python_guards("tools", [workspace.root], "import_guard"),
        ]
        volume = await stage.volume("checker")
        loader = await stage.loader(VolumeMount(volume, TOOLS))
        wiping = [paths.EVALUATION_LANE, *(file.target for file in restored if file.read_only)]
        assert workspace.loader
        await unpack(workspace.loader, workspace.root, [*restored, *inputs], stage.image, wiping=wiping)
        await unpack(loader, TOOLS, own, stage.image, as_they_are=True)
        sandbox = await stage.create(
            "verifier",
            *workspace.mounts(inputs),
            VolumeMount(volume, paths.EVALUATOR, True, subpath="evaluator"),
            VolumeMount(volume, TOOLS, True, subpath="tools"),
            writable_root=True,
            scratch=(SCRATCH,),
            cap_add=tuple({CAPABILITIES[command] for command in self.spec.eval.needed_commands}),
        )
        return await stage.boot(sandbox)

    def _read(self, run: ScriptRun) -> Verdict:
        """As a task's verifier is read, but without the evidence, which would quote the hidden checker."""
        if run.result.exit_code == 127 and (program := _missing_interpreter(run.result)):
            message = f"The image has no {program}, which runs the checker."
            return Verdict.because(Cause.VERIFIER_BROKEN, message, next_step="Use an image that has it.")
        setting = Setting(f"{self.spec.input.instructions}\n{self.spec.input.context or ''}", (), True)
        verdict = judge_script(run, setting)
        advice = {
            Cause.VERIFIER_TIMEOUT: "Find what hangs, or raise `eval.checker.timeout_seconds`.",
            Cause.VERIFIER_BROKEN: "Correct the checker, or add what it needs to the image: it runs offline.",
            Cause.VERIFIER_REJECTED: "If the work is right, edit the checker and run the row again.",
        }
        lines = tuple(
            replace(item, text=f"{item.path}:{item.line}") for item in verdict.evidence[:2] if item.line
        )
        return replace(verdict, evidence=lines[:1], next_step=advice[verdict.cause] if verdict.cause else "")

    def _judge_script(self, run: ScriptRun) -> Check:
        verdict = self._read(run)
        rules = {None: "passed", Cause.VERIFIER_TIMEOUT: "timeout", Cause.VERIFIER_BROKEN: "broken"}
        return Check(verdict, f"checker_{rules.get(verdict.cause, 'failed')}")

    def _judge_pytest(self, result: ExecResult, tally: dict[str, Any] | None) -> Check:
        if tally and tally["exit_code"] == 5 and not tally["failed"]:
            remedy = "Name its files test_*.py and its functions test_*."
            return Check.broken("no_test_ran", f"{self.script.name} holds no test.", remedy)
        if not result.ok:
            run = ScriptRun(self.script, "verifier", result, self.timeout, "", None)
            if (check := self._judge_script(run)).is_broken:
                return check
            if self._does_not_compile(result):
                return Check.broken(
                    "checker_broken", f"{self.script.name} has a syntax error.", "Correct it."
                )
        if tally and tally["failed"]:
            failed = len(set(tally["failed"]))
            total = max(tally["collected"], failed)
            return Check.failed("checker_failed", f"{failed} of {plural(total, 'test')} failed.")
        if not tally or not result.ok or tally["finished"] < tally["collected"] or not tally["collected"]:
            return Check.failed("checker_cut_short", "The checker was ended before all of its tests had run.")
        if not tally["passed"]:
            return Check.failed("no_test_ran", "Every test was skipped, so none has passed.")
        return Check.passed("checker_passed", f"{plural(tally['passed'], 'test')} passed.")

    def _does_not_compile(self, result: ExecResult) -> bool:
        return bool(
            re.search(
                rf'File "{paths.EVALUATOR}/.*\n(?:.*\n){{1,3}}(?:E +)?(?:Syntax|Indentation)Error',
                result.output,
            )
        )


def _is_the_agents(entry: str, workspace: str) -> bool:
    return not entry.startswith("/") or paths.is_within(entry, workspace)


def _leads_to_hidden_files(links: ExecResult, workspace: str) -> bool:
    """A link could pass off the checker's expected output as the agent's."""
    hidden = (paths.EVALUATOR, f"{workspace}/{paths.EVALUATION_LANE}")
    targets = links.stdout.decode(errors="replace").splitlines()
    return any(paths.is_within(target, folder) for target in targets for folder in hidden)


def _missing_interpreter(result: ExecResult) -> str | None:
    match = re.fullmatch(r"sh: (?:exec: )?(?:line )?\d+: (?:exec: )?(\S+): not found\n", result.output)
    return match[1] if match else None

"""Verifies a repo_patch row: the path policy, then the patches and the tests in a fresh container."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from workbench.formats.packs.families import InlinePatch, RepoPatch
from workbench.formats.packs.fields import command_argv
from workbench.formats.packs.patch_policy import ScreenedPatch
from workbench.formats.packs.patches import patch_bytes
from workbench.sandbox.container import Sandbox
from workbench.sandbox.execs import ExecResult
from workbench.verify.packs.checks import Check, python_guards, run_logged
from workbench.verify.packs.stage import Stage
from workbench.verify.packs.workspace import unpack

# The repository may belong to another user than the image's.
GIT = "git() { command git -c 'safe.directory=*' \"$@\"; }\n"
_HEAD = (
    GIT
    + 'cd "$1" && git rev-parse HEAD && { git rev-parse -q --verify --end-of-options "$2^{commit}" || :; }'
)
# Git's own reading of the patch comes first: backwards too, which names the source of a rename.
_APPLY = f"""{GIT}
cd "$1" && cd "$(git rev-parse --show-toplevel)" && patch=$(mktemp) && cat > "$patch" || exit
git apply --numstat -z "$patch" && git apply -R --numstat -z "$patch" && git apply --binary "$patch"
status=$?; rm -f "$patch"; exit $status
"""
_GUARDS = PurePosixPath("/workbench-guards")
_TOP = GIT + 'cd "$1" && git rev-parse --show-toplevel'
_ABSENT = re.compile(r"No module named '?([\w-]+)'?$|([^\s:]+): (?:command )?not found$", re.MULTILINE)


async def verify_patch(stage: Stage, spec: RepoPatch, workdir: str, patch: str) -> Check:
    screened = spec.eval.policy.screen(patch)
    if screened.failure_reason:
        phase = "candidate_policy" if screened.paths or screened.dropped else "candidate_patch"
        check = Check.failed(screened.failure_reason, screened.message).noting(phase=phase)
    else:
        check = await try_patch(stage, spec, workdir, screened)
        if check.is_broken and check.details["phase"] in ("test_patch", "checks"):
            control = await try_patch(stage, spec, workdir, ScreenedPatch())
            check = check if control.is_broken else check.blaming_the_candidate()
    return check.noting(
        patch_paths=screened.paths, preserved_paths=screened.dropped, denied_paths=sorted(screened.denied)
    )


async def try_patch(stage: Stage, spec: RepoPatch, workdir: str, candidate: ScreenedPatch) -> Check:
    """With an empty `candidate`, it shows what the tests say about the repository as it is."""
    sandbox = await stage.boot(await stage.create("verifier", writable_root=True))
    trial = _Trial(stage, sandbox, spec, spec.eval.tests.workdir or workdir)
    return (
        await trial.check_base()
        or await trial.apply_trusted("setup_patch", spec.eval.tests.setup_patch)
        or await trial.apply_candidate(candidate)
        or await trial.apply_trusted("test_patch", spec.eval.tests.test_patch)
        or await trial.run_tests(await trial.guard_python(candidate))
    )


@dataclass(frozen=True)
class _Trial:
    """A step before the tests returns a `Check` only if it ends the trial."""

    stage: Stage
    sandbox: Sandbox
    spec: RepoPatch
    workdir: str

    async def _shell(self, script: str, *arguments: str, stdin: bytes | None = None) -> ExecResult:
        argv = ["sh", "-c", script, "sh", self.workdir, *arguments]
        return await self.sandbox.run(
            argv, cwd="/", stdin=stdin, timeout=self.spec.eval.tests.timeout_seconds
        )

    async def check_base(self) -> Check | None:
        wanted = self.spec.input.base_commit.strip()
        result = await self._shell(_HEAD, wanted)
        head, *named = result.stdout.decode(errors="replace").split() or [""]
        if not result.ok:
            message = f"Git finds no repository at {self.workdir} in {self.stage.image.name}."
            check = Check.broken(
                "no_repository", message, "The image needs git, and the repository at `workdir`."
            )
        elif head != wanted.lower() and head not in named:
            message = f"The image's repository is at {head}, not at {wanted}."
            check = Check.broken(
                "base_commit_mismatch", message, "Correct `input.base_commit`, or the image."
            )
        else:
            return None
        return check.after(result).noting(phase="base_commit")

    async def apply_trusted(self, name: str, patch: str | InlinePatch | None) -> Check | None:
        if patch is None:
            return None
        result = await self._shell(
            _APPLY, stdin=patch_bytes(patch if isinstance(patch, str) else patch.patch)
        )
        if result.ok:
            return None
        remedy = "Make it again with `git diff --binary` on the base commit."
        check = Check.broken(f"{name}_failed", f"`eval.tests.{name}` does not apply.", remedy)
        return check.after(_without_listing(result)).noting(phase=name)

    async def apply_candidate(self, candidate: ScreenedPatch) -> Check | None:
        if not candidate.text:
            return None
        result = await self._shell(_APPLY, stdin=patch_bytes(candidate.text))
        listed = result.stdout.decode(errors="surrogateescape").split("\0")
        changed = {entry.split("\t", 2)[-1] for entry in listed} - {""}
        if unscreened := changed.difference(candidate.paths):
            message = f"Git reads the patch as changing {min(unscreened)}, which its headers do not name."
            check = Check.failed("candidate_patch_path_mismatch", message)
        elif not result.ok:
            check = Check.failed("candidate_patch_failed", "The patch does not apply to the base commit.")
        else:
            return None
        return check.after(_without_listing(result)).noting(phase="candidate_patch")

    async def guard_python(self, candidate: ScreenedPatch) -> dict[str, str]:
        """The variables under which a patched module cannot end its tests with status 0."""
        modules = [path for path in candidate.paths if path.endswith(".py")]
        if not modules:
            return {}
        top, image = (await self._shell(_TOP)).stdout.decode(errors="replace").rstrip("\n"), self.stage.image
        files = python_guards(_GUARDS.name, (f"{top}/{path}" for path in modules))
        await unpack(self.sandbox, str(_GUARDS.parent), files, image)
        return {"PYTHONPATH": ":".join(filter(None, [str(_GUARDS), image.python_path]))}

    async def run_tests(self, env: dict[str, str]) -> Check:
        tests = self.spec.eval.tests
        argv, limit = command_argv(tests.command), tests.timeout_seconds
        result = await run_logged(
            self.sandbox, argv, self.stage.emit, cwd=self.workdir, env=env, timeout=limit
        )
        if result.ok:
            check = Check.passed("checks_passed", "The patch applies, and the test command exits 0.")
        elif result.timed_out:
            check = Check.failed("checks_timeout", f"The test command was still running after {limit:g} s.")
        elif name := self._absent_from_image(result):
            message = f"The test command needs {name}, which the image lacks."
            check = Check.broken("checks_broken", message, "Install it in the image: verifiers are offline.")
        else:
            check = Check.failed("checks_failed", f"The test command exits {result.exit_code}.")
        return check.after(result).noting(phase="checks")

    def _absent_from_image(self, result: ExecResult) -> str | None:
        """A missing program or module, unless it is one that the patch was meant to supply."""
        asked = f"{self.spec.input.instructions} {self.spec.input.hints} {self.spec.eval.gold_patch}"
        for module, command in _ABSENT.findall(result.output[-65536:]):
            name = module or (command if result.exit_code == 127 else "")
            if name and not re.search(rf"\b{re.escape(name.removeprefix('./'))}\b", asked):
                return str(name)
        return None


def _without_listing(result: ExecResult) -> ExecResult:
    return ExecResult(result.exit_code, b"", result.stderr, result.timed_out)

"""What the presenter may ask to see."""

from textual.app import ComposeResult
from textual.content import Content

from screens.demo.show import Show
from screens.dialogs.choice import Choice
from screens.dialogs.dialog import Dialog, Reading, ask
from screens.frame import FramedScreen
from screens.run.diagnosis import DiagnosisView
from screens.widgets.labels import plain
from workbench.base.decoding import decode
from workbench.base.verdicts import Verdict
from workbench.formats.flags import flag_matches

_LONGEST_SCRIPT = 100_000


class _Diagnosis(Dialog[None]):
    DEFAULT_CSS = "_Diagnosis > #frame { width: 110; height: 80%; }"
    HINT = Reading.HINT

    def __init__(self, verdict: Verdict) -> None:
        super().__init__("The last verdict")
        self._verdict = verdict

    def compose_body(self) -> ComposeResult:
        yield DiagnosisView()

    def on_mount(self) -> None:
        self.query_one(DiagnosisView).show(self._verdict)


async def reveal(screen: FramedScreen, show: Show) -> None:
    manifest = show.task.manifest
    verification = manifest.verification
    offers = {
        "nothing": "Nothing",
        "diagnosis": show.verdict and "The last verdict, with its evidence",
        "secrets": (verification.uses_flag or show.backstage.provisioned)
        and "The flag and provision's values",
        "solution": manifest.solution and "The solution's source",
        "verifier": (verification.uses_script or verification.uses_judge) and "The verifier",
        "logs": "Mask the logs again" if show.is_unmasked else "Every log, unmasked",
    }
    answers = {name: label for name, label in offers.items() if isinstance(label, str)}
    match await ask(screen, Choice("Reveal", "Everyone who sees this screen will see it.", answers)):
        case "diagnosis" if show.verdict:
            await ask(screen, _Diagnosis(show.verdict))
        case "secrets":
            await ask(screen, Reading("Secrets", _secrets(show)))
        case "solution" if manifest.solution:
            await ask(screen, Reading(manifest.solution.script, _script(show, manifest.solution.script)))
        case "verifier":
            await ask(screen, Reading("The verifier", _verifier(show)))
        case "logs":
            show.is_unmasked = not show.is_unmasked


def _secrets(show: Show) -> Content:
    verification = show.task.manifest.verification
    values = list(show.backstage.provisioned.items())
    if verification.uses_flag:
        known = (secret for secret in show.curtain.secrets if flag_matches(verification, secret))
        flag = verification.value or next(known, f"known only by its hash, {verification.hash}")
        values.insert(0, ("flag", flag))
    width = max(len(name) for name, _ in values)
    return Content("\n").join(plain(f"{name:<{width}}  ", "$text-accent") + plain(x) for name, x in values)


def _verifier(show: Show) -> Content:
    verification = show.task.manifest.verification
    parts = [_script(show, verification.script)] if verification.uses_script and verification.script else []
    if verification.judge:
        rubric = verification.judge.rubric or "(the built-in one, against cheating)"
        parts.append(plain("The judge's rubric\n", "bold") + plain(rubric))
    return Content("\n\n").join(parts)


def _script(show: Show, name: str) -> Content:
    return plain(decode((show.task.folder / name).read_bytes()).text[:_LONGEST_SCRIPT].rstrip())

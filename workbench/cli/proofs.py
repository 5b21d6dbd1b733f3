"""Shows proofs as they end, and their summary."""

import os
from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from workbench.base.text import printable
from workbench.base.verdicts import Cause
from workbench.cli.report import badge, console, diagnosis, print_json, verdict_fields
from workbench.engine.campaign import Proof


def proof_word(proof: Proof) -> str:
    return "proven" if proof.verdict.passed else "not proven"


def print_proof(proof: Proof, as_json: bool) -> None:
    if as_json:
        fields = {"task": proof.name, "proven": proof.verdict.passed, "path": str(proof.folder)}
        print_json(fields | verdict_fields(proof.verdict, proof.run_dir))
    else:
        console().print(diagnosis(f"{proof.name} ({proof.seconds:.1f} s)", proof.verdict, proof_word(proof)))


def print_summary(proofs: Sequence[Proof], seconds: float) -> None:
    output = console()
    for proof in proofs:
        if not proof.verdict.passed or proof.verdict.warnings or len(proofs) == 1:
            print_proof(proof, as_json=False)
            output.print(end="\n" if len(proofs) > 1 else "")
    if len(proofs) == 1:
        return
    table = Table("Result", "Task", "Folder", "Time", "Cause", box=None, pad_edge=False)
    table.columns[3].justify = "right"
    for proof in proofs:
        cells = (
            proof.name,
            os.path.relpath(proof.folder),
            f"{proof.seconds:.1f} s",
            proof.verdict.cause or "",
        )
        table.add_row(badge(proof.verdict, proof_word(proof)), *(Text(printable(cell)) for cell in cells))
    output.print(table)
    proven = sum(proof.verdict.passed for proof in proofs)
    kinds = " and ".join(dict.fromkeys("rows" if "/" in proof.name else "tasks" for proof in proofs))
    output.print(f"\n{proven} of {len(proofs)} {kinds} proven in {seconds:.1f} s.", style="bold")


def exit_code(proofs: Sequence[Proof]) -> int:
    if any(proof.verdict.cause is Cause.DOCKER_UNAVAILABLE for proof in proofs):
        return 3
    return 0 if all(proof.verdict.passed for proof in proofs) else 1

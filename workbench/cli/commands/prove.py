import time
from pathlib import Path
from typing import Any

import click

from workbench.cli.run_flags import run_flags, take_options


@click.command("prove", short_help="Check that tasks fail unsolved and pass solved.")
@click.argument("paths", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--repeat", type=click.IntRange(1), default=1, metavar="N", help="Prove each N times, to find flaky ones."
)
@click.option("-j", "--jobs", type=click.IntRange(1), metavar="N", help="How many environments at once.")
@click.option("--watch", is_flag=True, help="Prove again on each save, repeating only what it needs.")
@click.option("--junit", type=click.Path(dir_okay=False, path_type=Path), help="Write a JUnit report.")
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each task.")
@click.option("--logs", is_flag=True, help="Print every container's output as it arrives.")
@run_flags
def command(
    paths: tuple[Path, ...],
    repeat: int,
    jobs: int | None,
    watch: bool,
    junit: Path | None,
    as_json: bool,
    logs: bool,
    **flags: Any,
) -> int:
    """Check that each task is rejected unsolved and accepted once its solution has run.

    PATHS are tasks, packs or folders of them; by default the current folder.
    Exits 0 if all are proven, 1 if not, and 3 without Docker.
    """
    from rich.text import Text

    from workbench.base.settings import load_settings
    from workbench.base.text import printable
    from workbench.cli.interrupts import run_interruptibly
    from workbench.cli.junit import write_junit
    from workbench.cli.progress import ProgressDisplay
    from workbench.cli.proofs import exit_code, print_proof, print_summary, proof_word
    from workbench.cli.report import badge
    from workbench.engine.campaign import Campaign, Proof, default_jobs, find_entries

    entries = find_entries(paths or [Path()])
    jobs = jobs or load_settings(entries[0].path).run.jobs or default_jobs()
    alone = len(entries) == repeat == 1 and entries[0].kind == "task"
    latest: dict[tuple[Path, str], Proof] = {}
    began = time.monotonic()
    with ProgressDisplay(phases=alone, sources=None if logs else ()) as display:

        def on_proof(proof: Proof) -> None:
            latest[proof.folder, proof.name] = proof
            if as_json or watch:
                with display.out_of_the_way():
                    print_proof(proof, as_json)
            elif not alone:
                display.say(
                    Text.assemble(badge(proof.verdict, proof_word(proof)), " ", printable(proof.name))
                )
                done = len({folder for folder, _ in latest})
                display.show("all", f"{done} of {len(entries)} done", done / len(entries))

        def on_idle() -> None:
            display.clear()
            display.say(Text("Watching for changes. Ctrl-C stops.", "dim"))
            if junit:
                write_junit(junit, list(latest.values()))

        campaign = Campaign(
            take_options(flags),
            repeat=repeat,
            jobs=jobs,
            listener=lambda name: display.listener("" if alone else name),
            on_proof=on_proof,
        )
        if not (alone or as_json or watch):
            display.show("all", f"0 of {len(entries)} done", 0)
        if watch:
            run_interruptibly(campaign.watch(entries, on_idle))
        proofs = run_interruptibly(campaign.prove(entries))
    if not as_json:
        print_summary(proofs, time.monotonic() - began)
    if junit:
        write_junit(junit, proofs)
    return exit_code(proofs)

import click


@click.command("judge", short_help="Judge a stored run again, by the task's current rubric.")
@click.argument("run", default="last")
@click.option("--json", "as_json", is_flag=True, help="Print the verdict as JSON.")
@click.option("-q", "--quiet", is_flag=True, help="Do not print the judge's steps.")
def command(run: str, as_json: bool, quiet: bool) -> int:
    """Have the task's judge, as task.yaml has it now, read the trajectory of RUN. No container starts.

    RUN is an id from `workbench runs` or a record's folder; by default the last run. The verdict gets
    a record of its own. Exits 0 if the run passed, 1 if it failed, and 3 if the judge gave no verdict.
    """
    from workbench.cli.interrupts import run_interruptibly
    from workbench.cli.progress import ProgressDisplay
    from workbench.cli.report import console, diagnosis, print_json, verdict_fields
    from workbench.engine.records import open_run
    from workbench.engine.rejudge import rejudge

    stored = open_run(run)
    with ProgressDisplay(sources=("judge",), quiet=quiet) as display:
        verdict, record = run_interruptibly(rejudge(stored, display.listener()))
    if as_json:
        fields = {"task": record.task, "status": verdict.status, "instruction": record.instruction}
        print_json(fields | verdict_fields(verdict, record.folder))
    else:
        console().print(diagnosis(record.task, verdict))
    return verdict.exit_code

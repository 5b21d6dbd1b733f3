from pathlib import Path

import click


@click.command("setup", short_help="Build or load the toolbox image.")
@click.option("--rebuild", is_flag=True, help="Build it even if it is there.")
@click.option(
    "--from",
    "archive",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Load it from a file that `docker save` wrote.",
)
def command(rebuild: bool, archive: Path | None) -> int:
    """Build the image that serves the sandboxes and the samples. The first run does this by itself."""
    from workbench.cli.interrupts import run_interruptibly
    from workbench.cli.progress import ProgressDisplay
    from workbench.sandbox.docker import connect
    from workbench.sandbox.images import ensure_image
    from workbench.sandbox.toolbox import TOOLBOX, build_toolbox, load_toolbox

    if rebuild and archive:
        raise click.UsageError("Choose --rebuild or --from, not both.")

    async def set_up(display: ProgressDisplay) -> None:
        async with connect() as docker:
            if archive:
                await load_toolbox(docker, archive)
            elif rebuild:
                await build_toolbox(docker, display.listener())
            else:
                await ensure_image(docker, TOOLBOX, display.listener())

    with ProgressDisplay() as display:
        run_interruptibly(set_up(display))
    click.echo(f"The image {TOOLBOX} is ready.")
    return 0

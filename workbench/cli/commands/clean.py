import click


@click.command("clean", short_help="Remove what killed runs left behind.")
@click.option("--images", is_flag=True, help="Also remove the images that were built for tasks.")
@click.option(
    "--caches", is_flag=True, help="Also remove the cache volumes, which hold the agents' programs."
)
def command(images: bool, caches: bool) -> int:
    """Remove the containers, networks and volumes of workbench processes that are dead.

    A run in progress, and whatever the workbench did not make, is never touched.
    """
    from workbench.base.text import plural
    from workbench.challenge_sdk._backends.swarm_objects import remove_abandoned_jobs
    from workbench.cli.interrupts import run_interruptibly
    from workbench.sandbox.builds import remove_builds
    from workbench.sandbox.docker import connect
    from workbench.sandbox.leftovers import remove_caches, sweep

    async def clean() -> dict[str, int]:
        async with connect() as docker:
            jobs = await remove_abandoned_jobs(docker)
            found = await sweep(docker)
            return {
                "Swarm job": jobs,
                "container": len(found.containers),
                "network": len(found.networks),
                "volume": len(found.volumes) + (await remove_caches(docker) if caches else 0),
                "image": await remove_builds(docker) if images else 0,
            }

    removed = [plural(count, kind) for kind, count in run_interruptibly(clean()).items() if count]
    click.echo(f"Removed {', '.join(removed)}." if removed else "There was nothing to remove.")
    return 0

"""`workbench broker`: runs jobs for challenges that have no access to Docker."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from workbench.base.errors import UserError

if TYPE_CHECKING:
    from workbench.challenge_sdk._broker.service import Broker

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _pairs(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    if odd := [value for value in values if not all(value.partition("="))]:
        raise click.BadParameter(f"{odd[0]!r} is not KEY=VALUE.")
    return dict(value.partition("=")[::2] for value in values)


@click.command("broker", context_settings={"show_default": True})
@click.option(
    "--challenge",
    "challenges",
    multiple=True,
    metavar="NAME",
    help="Serve it, and make its token if it has none. Without this: all that have one.",
)
@click.option(
    "--tokens",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder with a token file for each challenge.  [default: broker-tokens in your config folder]",
)
@click.option(
    "--allow-image",
    "images",
    multiple=True,
    metavar="NAME",
    help="An image, or a prefix that ends in /.  [default: CHALLENGE_DOCKER_ALLOWED_IMAGES]",
)
@click.option(
    "--allow-network", "networks", multiple=True, metavar="NAME", help="Besides none: default or platform_*."
)
@click.option(
    "--backend",
    type=click.Choice(["cli", "swarm"]),
    help="Where jobs run.  [default: CHALLENGE_DOCKER_BACKEND, or cli]",
)
@click.option(
    "--node-label",
    "node_labels",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_pairs,
    help="Use only the Swarm nodes that have it.",
)
@click.option("--max-jobs", type=click.IntRange(1), default=8, help="Jobs at once.")
@click.option("--max-jobs-each", type=click.IntRange(1), default=4, help="Jobs at once for one challenge.")
@click.option("--max-timeout", type=click.IntRange(1, 86_400), default=86_400, help="Seconds for one job.")
@click.option("--max-gpus", type=click.IntRange(0), default=0, help="GPUs for one job.")
@click.option("--host", default="127.0.0.1", help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=8750, help="0 takes a free one.")
@click.option("--tls-cert", type=_FILE, help="Serve HTTPS with this PEM certificate.")
@click.option("--tls-key", type=_FILE, help="Its private key, if that is in another file.")
def command(host: str, port: int, tls_cert: Path | None, tls_key: Path | None, **options: Any) -> int:
    """Run locked-down jobs for challenges, over HTTP.

    Prints its URL, then serves until it is interrupted. CHALLENGE_DOCKER_CPUS, _MEMORY, _MEMORY_SWAP and
    _PIDS_LIMIT are the most that one job gets.
    """
    import asyncio
    import logging

    from workbench.challenge_sdk import DockerExecutorError
    from workbench.challenge_sdk._broker.server import prepare_engine, serve, tls_context

    if tls_key and not tls_cert:
        raise UserError("--tls-key needs --tls-cert.")
    if not host.strip():
        raise UserError("--host is empty. To listen on every address, say so: --host 0.0.0.0.")
    tls = tls_context(tls_cert, tls_key) if tls_cert else None
    try:
        broker, backend = _configure(**options)
    except DockerExecutorError as error:
        raise UserError(str(error)) from None
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    asyncio.run(prepare_engine(must_be_manager=backend == "swarm"))
    asyncio.run(serve(broker, host, port, tls))
    return 0


def _configure(
    challenges: tuple[str, ...],
    tokens: Path | None,
    images: tuple[str, ...],
    backend: str | None,
    **policy: Any,
) -> tuple["Broker", str]:
    from workbench.challenge_sdk._backends.choice import QUEUE_SECONDS, engine_backend
    from workbench.challenge_sdk._broker.policy import Policy
    from workbench.challenge_sdk._broker.service import Broker
    from workbench.challenge_sdk._broker.tokens import (
        create_missing_tokens,
        default_token_folder,
        load_tokens,
    )
    from workbench.sandbox.limits import DockerLimits, limits_from, read_settings

    settings = read_settings()
    if not (images := images or settings.docker_allowed_images):
        raise UserError("No image is allowed. Pass --allow-image, or set CHALLENGE_DOCKER_ALLOWED_IMAGES.")
    if (backend := backend or settings.docker_backend) == "broker":
        raise UserError(
            "CHALLENGE_DOCKER_BACKEND=broker is for clients. Pass --backend cli or --backend swarm."
        )
    if policy["node_labels"] and backend != "swarm":
        raise UserError("--node-label needs --backend swarm.")
    engine = engine_backend(backend, settings.docker_bin, QUEUE_SECONDS, is_shared=True)
    folder = tokens or default_token_folder()
    for path in create_missing_tokens(folder, challenges):
        click.echo(f"Made a token for {path.name}: {path}", err=True)
    ceiling = limits_from(settings, DockerLimits())
    return Broker(engine, Policy(images, ceiling, **policy), load_tokens(folder, challenges)), backend

"""Runs the broker until a signal asks it to stop."""

import asyncio
import ipaddress
import os
import signal
import ssl
from pathlib import Path

from aiohttp import web

from workbench.base.errors import UserError
from workbench.challenge_sdk._backends.swarm_objects import NOT_A_MANAGER, is_manager, remove_abandoned_jobs
from workbench.challenge_sdk._broker.service import Broker, log
from workbench.sandbox.docker import ENGINE_FAULTS, connect, engine_failure
from workbench.sandbox.leftovers import sweep


def tls_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key)
    except OSError:
        files = f"{certificate} and {key}" if key else certificate
        raise UserError(f"{files} must hold a PEM certificate and its private key.") from None
    return context


async def prepare_engine(must_be_manager: bool) -> None:
    """Fails now if no job could run, and removes the jobs of a broker that was killed."""
    async with connect() as docker:
        try:
            if must_be_manager and not await is_manager(docker):
                raise UserError(f"{NOT_A_MANAGER} This one is {docker.endpoint.host}.")
            await remove_abandoned_jobs(docker)
            await sweep(docker)
        except ENGINE_FAULTS as error:
            raise engine_failure(error) from None


async def serve(broker: Broker, host: str, port: int, tls: ssl.SSLContext | None) -> None:
    """Prints its address once it listens. Jobs that are running when it stops are removed."""
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    runner = web.AppRunner(
        broker.application(), handler_cancellation=True, access_log=None, shutdown_timeout=5
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise UserError(f"Cannot listen on {host}:{port}: {reason}. Change --host or --port.") from None
        address, port = runner.addresses[0][:2]
        if not tls and not all(ipaddress.ip_address(it[0]).is_loopback for it in runner.addresses):
            log.warning("Tokens and jobs cross the network unencrypted. Pass --tls-cert, or use a tunnel.")
        shown = f"[{address}]" if ":" in address else address
        print(f"{'https' if tls else 'http'}://{shown}:{port}", flush=True)
        await stopping.wait()
    finally:
        await runner.cleanup()

"""Cancellation that leaves nothing half done."""

import asyncio
from collections.abc import Awaitable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


async def uninterrupted(work: Awaitable[T]) -> T:
    """Let `work` finish even if the caller is cancelled, then pass the cancellation on.

    An abandoned "create" may complete in the engine after the clean-up has looked for it.
    """
    task = asyncio.ensure_future(work)
    cancelled = False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    if cancelled:
        if not task.cancelled():
            task.exception()  # retrieved, so that asyncio does not log it
        raise asyncio.CancelledError
    return task.result()


async def together(*work: Awaitable[Any]) -> list[Any]:
    """Like `gather`, but the first failure stops the rest, and all have ended when this returns."""
    tasks = [asyncio.ensure_future(item) for item in work]
    try:
        return await asyncio.gather(*tasks)
    finally:
        await stop(tasks)


async def stop(tasks: Iterable["asyncio.Future[Any]"]) -> None:
    """Cancel the tasks and wait until they have ended."""
    pending = list(tasks)
    for task in pending:
        task.cancel()
    await uninterrupted(asyncio.gather(*pending, return_exceptions=True))


async def unless(interruption: "asyncio.Future[Any]", work: Awaitable[T]) -> T:
    """Run `work`, but give up on it and raise as soon as `interruption` holds an exception."""
    task = asyncio.ensure_future(work)
    try:
        await asyncio.wait([task, interruption], return_when=asyncio.FIRST_COMPLETED)
        if not task.done():
            interruption.result()
        return await task
    finally:
        await stop([task])


async def splice(
    one: tuple[asyncio.StreamReader, asyncio.StreamWriter],
    other: tuple[asyncio.StreamReader, asyncio.StreamWriter],
) -> None:
    """Carry bytes both ways, half-closes included, until both directions end or one breaks."""
    try:
        with suppress(OSError):
            await together(_pump(one[0], other[1]), _pump(other[0], one[1]))
    finally:
        one[1].close()
        other[1].close()


async def _pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while data := await reader.read(1 << 18):
        writer.write(data)
        await writer.drain()
    writer.write_eof()

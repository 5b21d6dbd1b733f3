import asyncio
import threading

import pytest

from workbench.engine.worker import Worker


async def test_a_cancelled_caller_waits_for_the_jobs_clean_up():
    worker, began, threads = Worker(), threading.Event(), []

    async def job():
        try:
            began.set()
            await asyncio.sleep(600)
        finally:
            await asyncio.sleep(0.05)
            threads.append(threading.current_thread().name)

    call = asyncio.create_task(worker.call(job()))
    await asyncio.to_thread(began.wait)
    call.cancel()
    with pytest.raises(asyncio.CancelledError):
        await call
    assert threads == ["engine"]
    assert await worker.call(asyncio.sleep(0, "still serving")) == "still serving"
    worker.stop()

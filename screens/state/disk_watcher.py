"""Reports changes under a folder, from a thread of its own."""

import threading
from collections.abc import Callable
from pathlib import Path


class DiskWatcher:
    """`changed` is called on that thread: with no paths once watching has begun, then for each change."""

    def __init__(self, root: Path, changed: Callable[[set[Path]], object]) -> None:
        self._root = root
        self._changed = changed
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="disk-watcher", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(2)

    def _run(self) -> None:
        for polling in (None, True):  # polling works where the system has run out of watches
            try:
                return self._watch(polling)
            except (OSError, RuntimeError):
                continue
        return None

    def _watch(self, polling: bool | None) -> None:
        import watchfiles

        usual = watchfiles.DefaultFilter()
        begun = False
        for changes in watchfiles.watch(
            self._root,
            watch_filter=None,
            stop_event=self._stopping,
            debounce=400,
            rust_timeout=300,
            yield_on_timeout=True,
            force_polling=polling,
            poll_delay_ms=1000,
            ignore_permission_denied=True,
        ):
            # Judged below the root, which may itself lie in a folder that the filter skips.
            paths = {
                Path(name)
                for change, name in changes
                if usual(change, name.removeprefix(str(self._root))) and "/.workbench-" not in name
            }
            if not begun:
                begun = True
                self._changed(set())
            if paths:
                self._changed(paths)

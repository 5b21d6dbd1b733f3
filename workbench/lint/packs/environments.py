"""Checks on where a row runs. Its `environment` may be its own or the manifest's."""

import functools
import re
from collections.abc import Iterator

from workbench.formats.packs import paths
from workbench.formats.packs.dialects import RENAMED_FAMILY
from workbench.formats.packs.families import FAMILIES, RepoPatch, TerminalTask
from workbench.formats.packs.pack import Pack, Row
from workbench.formats.wording import did_you_mean, listed
from workbench.lint.packs.faults import Fault
from workbench.lint.packs.places import Places

_IMAGE = re.compile(r"[A-Za-z0-9][A-Za-z0-9./_:@+-]{0,254}")
_SET_IT = "Set it in the row, or under `defaults.environment` in the manifest."


def environment_faults(pack: Pack, row: Row, places: Places) -> Iterator[Fault]:
    environment = row.environment
    if row.family not in FAMILIES and row.family != RENAMED_FAMILY:
        yield _unknown_family(row.family)
        yield from _names_used_twice(row)
    if environment.build:
        keys = ("environment", "build")
        fault = places.source_fault(keys, pack.folder, environment.build)
        yield from filter(
            None, [fault or places.source_fault(keys, pack.folder, f"{environment.build}/Dockerfile")]
        )
    elif not environment.image:
        message = "`environment.image` is missing, and every harness runs in a container."
        yield Fault("missing-field", ("environment", "image"), message, _SET_IT)
    elif not _IMAGE.fullmatch(environment.image):
        message = f"`{environment.image}` is not the name of an image."
        yield Fault("invalid-value", ("environment", "image"), message, "Write it like `python:3.12-slim`.")
    if environment.materialize_workdir_from_image and not isinstance(row.spec, TerminalTask):
        message = f"Only a terminal_task can take its workspace from the image, and `{row.id}` is none."
        keys = ("environment", "materialize_workdir_from_image")
        yield Fault("invalid-value", keys, message, "Set it on the terminal rows alone.")
    yield from _workdir_faults(row)


@functools.lru_cache
def _unknown_family(family: str) -> Fault:
    message = f"The family `{family}` cannot be scored, so its rows are recorded as pending."
    remedy = did_you_mean(family, FAMILIES, f"The families are {listed(FAMILIES, 'and')}.")
    return Fault("unknown-family", ("family",), message, remedy, is_error=False)


def _workdir_faults(row: Row) -> Iterator[Fault]:
    workdir, keys = row.environment.workdir, ("environment", "workdir")
    if isinstance(row.spec, TerminalTask) and workdir:
        if not any(paths.is_within(workdir, root) for root in paths.TERMINAL_ROOTS) or ".." in workdir.split(
            "/"
        ):
            message = f"A terminal_task cannot have its workspace at `{workdir}`."
            yield Fault(
                "invalid-value", keys, message, f"Use {listed(paths.TERMINAL_ROOTS)}, or a folder in one."
            )
    elif isinstance(row.spec, RepoPatch):
        own = row.spec.eval.tests.workdir
        if not (workdir or own):
            message = "`environment.workdir` is missing. It says where the image holds the repository."
            yield Fault("missing-field", keys, message, _SET_IT)
        for place, folder in ((keys, workdir), (("eval", "tests", "workdir"), own)):
            if folder and not folder.startswith("/"):
                message = f"`{folder}` must be an absolute path in the image."
                yield Fault("invalid-value", place, message, "Write it like `/testbed`.")


def _names_used_twice(row: Row) -> Iterator[Fault]:
    public = {*(row.data.get("input") or ()), *(["assets"] if row.spec.assets else [])}
    for name in public.intersection(row.data.get("eval") or ()):
        message = f"`{name}` names both a public and a hidden value."
        yield Fault("duplicate-key", ("eval", name), message, "Rename one of them.")

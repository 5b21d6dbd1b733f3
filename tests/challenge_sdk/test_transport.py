"""The transport by itself. The real wrapper runs under this machine's shell, on temporary folders."""

import asyncio
import gzip
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.executor import snapshot, tar_of
from workbench.challenge_sdk import DockerExecutorError, DockerMount, DockerRunSpec
from workbench.challenge_sdk._job import Job
from workbench.challenge_sdk._output import Output
from workbench.challenge_sdk._transport import archive
from workbench.challenge_sdk._transport.report import Report
from workbench.challenge_sdk._transport.shipment import Shipment
from workbench.challenge_sdk._transport.wrapper import SHELL, wrap

linux = pytest.mark.skipif(sys.platform != "linux", reason="the wrapper is for Linux containers")


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


names = st.one_of(
    st.sampled_from(["a", "b", "-rf", " ", "*", "é", "a\nb", "\\", "...", "x" * 200, "\udcff", "$(id)'\""]),
    st.text(st.characters(codec="utf-8", exclude_characters="/\0"), min_size=1, max_size=8),
).filter(lambda name: name not in (".", ".."))
files = st.tuples(st.integers(0, 0o777).map(lambda mode: mode | 0o400), st.binary(max_size=1200))
folder_modes = st.sampled_from([0o755, 0o700, 0o555, 0o500, 0o777])
nodes = st.recursive(
    files, lambda inner: st.tuples(folder_modes, st.dictionaries(names, inner, max_size=3)), max_leaves=4
)
trees = st.dictionaries(names, nodes, max_size=4)


def grow(folder, tree):
    folder.mkdir(exist_ok=True)
    for name, (mode, content) in tree.items():
        if isinstance(content, dict):
            grow(folder / name, content)
        else:
            (folder / name).write_bytes(content)
        (folder / name).chmod(mode)
    return folder


class Journey:
    """Sends `base/mine` to the wrapper as `base/node`, and runs `script` there."""

    def __init__(self, base, script):
        self.folder = base / "mine"
        self.folder.mkdir(exist_ok=True)
        mounts = (DockerMount(self.folder, str(base / "node"), read_only=False),)
        spec = DockerRunSpec("image", ("sh", "-c", script), mounts, workdir=str(base / "node"))
        self.shipment = Shipment(spec)
        self.job = Job("demo", "job", spec, 60, self.shipment.parcels)
        wrapped = wrap(spec, self.job.parcels, 60, scratch=str(base))
        self.mark = wrapped.mark
        self.ran = subprocess.run(
            [SHELL, *wrapped.spec.command], env=os.environ | wrapped.spec.env, capture_output=True
        )

    def come_back(self, stdout=None, piece=1 << 20):
        stdout = self.ran.stdout if stdout is None else stdout
        output = Output(1 << 20)
        report = Report(self.job, self.mark, output)

        async def read():
            for at in range(0, len(stdout), piece):
                await report.write("stdout", stdout[at : at + piece])
            await report.write("stderr", self.ran.stderr)
            return await report.outcome(self.ran.returncode)

        self.outcome = asyncio.run(read())
        self.shipment.receive(self.outcome.returned)
        return output.tails["stdout"].text()


def receive(folder, *members):
    shipment = Shipment(DockerRunSpec("image", ("true",), (DockerMount(folder, "/work", read_only=False),)))
    shipment.receive({0: gzip.compress(tar_of(*members))})
    return "\n".join(shipment.warnings)


@linux
@seeded(25)
@given(before=trees, after=trees, piece=st.integers(1, 300))
def test_any_tree_arrives_and_any_tree_comes_back(before, after, piece):
    with tempfile.TemporaryDirectory() as name:
        base = Path(name)
        sent, made = snapshot(grow(base / "mine", before)), snapshot(grow(base / "made", after))
        script = "cp -a . ../seen && chmod -R u+w . && find . -mindepth 1 -delete && cp -a ../made/. ."
        journey = Journey(base, f"{script} && printf 'all @@ done'")
        assert journey.come_back(piece=piece) == "all @@ done"
        assert snapshot(base / "seen") == sent
        assert snapshot(base / "mine") == made


@pytest.fixture(scope="module")
def journey(tmp_path_factory):
    base = tmp_path_factory.mktemp("journey")
    grow(base / "mine", {"file": (0o644, b"mine")})
    return Journey(base, "echo theirs > file")


@linux
@seeded(60)
@given(data=st.data())
def test_a_cut_or_damaged_return_is_an_error_and_changes_nothing(journey, data):
    whole = journey.ran.stdout
    at = data.draw(st.integers(whole.index(b":begin"), whole.index(b":end") + 4))
    other = data.draw(
        st.binary(min_size=1, max_size=1).filter(lambda it: it.strip() and it != whole[at : at + 1])
    )
    damaged = data.draw(st.sampled_from([whole[:at], whole[:at] + other + whole[at + 1 :]]))
    try:
        journey.come_back(damaged)
    except DockerExecutorError:
        assert snapshot(journey.folder) == {"file": (0o644, b"mine")}
    else:  # the last digit of base64 has spare bits
        assert whole[at + 1 : at + 2] == b"="
        (journey.folder / "file").write_bytes(b"mine")


@linux
def test_each_job_has_its_own_markers(journey, tmp_path):
    (tmp_path / "replay").write_bytes(journey.ran.stdout)
    other = Journey(tmp_path, "cat ../replay; exit 3")
    assert other.come_back() == journey.ran.stdout.decode()
    assert (other.outcome.returncode, snapshot(other.folder)) == (3, {})


@linux
def test_what_cannot_travel_is_reported_and_the_callers_own_is_kept(tmp_path):
    mine = grow(tmp_path / "mine", {"kept": (0o644, b"same"), "folder": (0o755, {})})
    (mine / "folder" / "link").symlink_to("../kept")
    os.mkfifo(mine / "pipe")
    inode = (mine / "kept").stat().st_ino
    bind = f"{sys.executable} -Sc \"import socket; socket.socket(socket.AF_UNIX).bind('sock')\""
    journey = Journey(tmp_path, f"ls; rmdir folder; ln kept twin; ln -s kept soft; {bind}")
    (mine / "meanwhile").write_text("another job's")
    assert journey.come_back() == "folder\nkept\n"
    assert sorted(snapshot(mine)) == ["folder", "folder/link", "kept", "meanwhile", "pipe", "twin"]
    assert ((mine / "kept").stat().st_ino, (mine / "twin").read_text()) == (inode, "same")
    told = "\n".join([*journey.shipment.warnings, *journey.outcome.warnings])
    assert all(words in told for words in ("symlink 'folder/link'", "pipe 'pipe'", "symlink 'soft'", "sock"))


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "{outside}/escaped"])
def test_no_member_lands_outside_its_mount(tmp_path, name):
    mine = grow(tmp_path / "mine", {})
    with pytest.raises(DockerExecutorError, match="outside its mount"):
        receive(mine, ("fine", tarfile.REGTYPE, b""), (name.format(outside=tmp_path), tarfile.REGTYPE, b""))
    assert list(snapshot(tmp_path)) == ["mine"]


def test_nothing_is_written_through_a_link_and_nothing_becomes_setuid(tmp_path):
    mine, outside = grow(tmp_path / "mine", {}), grow(tmp_path / "outside", {"secret": (0o600, b"secret")})
    (mine / "own").symlink_to(outside)
    told = receive(
        mine,
        ("own/secret", tarfile.REGTYPE, b"overwritten"),
        ("new", tarfile.SYMTYPE, str(outside)),
        ("new/file", tarfile.REGTYPE, b"inside"),
        ("hard", tarfile.LNKTYPE, "../outside/secret"),
        ("disk", tarfile.BLKTYPE, ""),
    )
    assert snapshot(outside) == {"secret": (0o600, b"secret")}
    assert snapshot(mine).keys() == {"own", "new", "new/file"}
    assert snapshot(mine)["new/file"] == (0o755, b"inside")
    assert all(
        words in told for words in ("Not written", "symlink 'new'", "hard link 'hard'", "device 'disk'")
    )


@pytest.mark.parametrize(
    ("members", "limit"),
    [
        ([("zeros", tarfile.REGTYPE, bytes(3 << 20))], "2 MiB unpacked"),
        (
            [("a", tarfile.REGTYPE, bytes(1 << 20)), *((n, tarfile.LNKTYPE, "a") for n in "bc")],
            "2 MiB unpacked",
        ),
        ([("a/" * 60 + "deep", tarfile.REGTYPE, b"")], "50 files and folders"),
        ([("x" * (2 << 20), tarfile.REGTYPE, b"")], "headers are far too large"),
    ],
)
def test_unpacking_is_capped(tmp_path, monkeypatch, members, limit):
    monkeypatch.setattr(archive, "UNPACKED_LIMIT", 2 << 20)
    monkeypatch.setattr(archive, "ENTRY_LIMIT", 50)
    with pytest.raises(DockerExecutorError, match=limit):
        receive(tmp_path, *members)
    assert snapshot(tmp_path) == {}


SOUND = tar_of(
    ("a", tarfile.REGTYPE, b"1"), ("é/" + "b" * 120, tarfile.REGTYPE, b"2"), ("c", tarfile.LNKTYPE, "a")
)


@seeded(150)
@given(at=st.integers(0, 4200), noise=st.binary(min_size=1, max_size=6), is_cut=st.booleans())
def test_a_damaged_archive_is_an_error_or_loses_no_member(at, noise, is_cut):
    damaged = SOUND[:at] if is_cut else SOUND[:at] + noise + SOUND[at + len(noise) :]
    try:
        tree, dropped = archive.unpack(gzip.compress(damaged), archive.Budget())
    except DockerExecutorError:
        return
    assert len(dropped) + sum(not entry.is_folder for entry in tree.values()) == 3


def test_a_write_that_fails_midway_is_undone(tmp_path):
    tree = {"a": (0o644, b"old"), "gone": (0o555, {"file": (0o600, b"x")})}
    before = snapshot(grow(tmp_path, tree))
    with pytest.raises(DockerExecutorError, match="as they were"):
        receive(
            tmp_path,
            ("a", tarfile.REGTYPE, b"new"),
            ("b/c", tarfile.REGTYPE, b""),
            ("z" * 300, tarfile.REGTYPE, b""),
        )
    assert snapshot(tmp_path) == before


def test_one_corrupt_mount_keeps_the_others_as_they_were(tmp_path):
    mounts = tuple(DockerMount(grow(tmp_path / name, {}), f"/{name}", read_only=False) for name in "ab")
    shipment = Shipment(DockerRunSpec("image", ("true",), mounts))
    with pytest.raises(DockerExecutorError, match="corrupt"):
        shipment.receive({0: gzip.compress(SOUND), 1: gzip.compress(SOUND)[:-4]})
    assert sorted(snapshot(tmp_path)) == ["a", "b"]


def test_a_single_file_may_not_hide_a_system_folder(tmp_path):
    shutil.copy(__file__, tmp_path / "file")
    spec = DockerRunSpec("image", ("true",), (DockerMount(tmp_path / "file", "/etc/file"),))
    with pytest.raises(DockerExecutorError, match="all of /etc would be hidden"):
        wrap(spec, Shipment(spec).parcels, 5)

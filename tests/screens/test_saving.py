"""No edit is lost, and no byte changes that the author did not change."""

import codecs
import errno
import os

import pytest

from screens.state.buffers import Buffer
from screens.state.drafts import Drafts
from tests.support.app import open_app
from tests.support.tasks import PLAIN, write_task
from workbench.base.errors import UserError

TEXT = PLAIN["task.yaml"]
ODD = "# café\n# end\n"


async def test_saving_changes_only_what_was_typed(tmp_path):
    forms = {
        "bom-crlf.txt": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        "utf-16.txt": lambda text: text.encode("utf-16"),
        "legacy.txt": lambda text: text.encode("cp1252"),
        "mixed.txt": lambda text: text.replace("\n", "\r\n", 1).encode() + b"\tno line end ",
        "breaks.txt": lambda text: (text + "a\x0cb\u2028c\x85d\x1b\n").encode(),
    }
    write_task(tmp_path, files={name: form(ODD) for name, form in forms.items()})
    (tmp_path / "legacy.txt").chmod(0o751)
    async with open_app(tmp_path) as user:
        await user.press("enter")
        for name in forms:
            user.main.browsing.open(tmp_path / name)
            await user.type("!")
        await user.press("ctrl+s")
        await user.until(lambda: not user.main.can("save"))
    assert {name: (tmp_path / name).read_bytes() for name in forms} == {
        name: form(f"!{ODD}") for name, form in forms.items()
    }
    assert (tmp_path / "legacy.txt").stat().st_mode & 0o777 == 0o751


async def test_a_file_follows_the_disk_until_it_is_edited_and_then_asks(tmp_path):
    manifest = write_task(tmp_path) / "task.yaml"
    async with open_app(tmp_path) as user:
        manifest.write_text(TEXT.replace("drawer", "lever"))
        await user.sees('6    Write the word "lever"', '│ Write the word "lever"')

        await user.edit("lever", "mine")
        manifest.write_text(TEXT.replace("drawer", "theirs"))
        await user.sees("changed on disk while you have unsaved edits", '+  Write the word "theirs"')
        await user.press("escape", "ctrl+s")
        await user.sees("The file has changed")
        assert "theirs" in manifest.read_text()
        await user.press("down", "enter")
        await user.sees('6    Write the word "theirs"')

        await user.press("enter", "ctrl+z")
        await user.sees('6    Write the word "mine"')
        manifest.unlink()
        await user.sees("was deleted")
        await user.press("enter", "ctrl+s")
        await user.until(manifest.exists)
        assert manifest.read_text() == TEXT.replace("drawer", "mine")


async def test_quitting_asks_about_unsaved_edits(tmp_path):
    async with open_app(write_task(tmp_path)) as user:
        await user.edit("drawer", "lever")
        await user.press("ctrl+q")
        await user.sees("These files are not saved")
        await user.press("escape")
        await user.sees_no("These files")
        await user.press("ctrl+q")
        await user.sees("Save and quit")
        await user.leave("enter")
    assert "lever" in (tmp_path / "task.yaml").read_text()
    assert Drafts().abandoned(tmp_path) == []


async def test_edits_that_an_ended_app_left_are_offered_back(tmp_path):
    manifest = write_task(tmp_path / "b") / "task.yaml"
    write_task(tmp_path / "a")
    buffer, drafts = Buffer(manifest), Drafts()
    buffer.text = TEXT.replace("drawer", "lever")
    drafts.keep([buffer])
    assert Drafts().abandoned(tmp_path) == [], "its app is still alive"
    drafts.close()
    async with open_app(tmp_path) as user:
        await user.sees("Recovered edits", "b/task.yaml")
        await user.press("enter")
        await user.sees("task.yaml*", '"lever"')
        await user.press("ctrl+q")
        await user.sees("Quit without saving")
        await user.press("down")
        await user.leave("enter")
    assert manifest.read_text() == TEXT
    assert Drafts().abandoned(tmp_path) == []


def test_a_full_disk_keeps_the_old_file_and_the_edit(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    buffer = Buffer(write_task(tmp_path) / "task.yaml")
    buffer.text += "# more\n"
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(UserError, match=r"task\.yaml was not saved: No space left"):
        buffer.save()
    assert (buffer.is_edited, buffer.path.read_text()) == (True, TEXT)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(PLAIN)


async def test_any_file_can_be_opened_or_made_but_not_a_binary_one(tmp_path):
    write_task(tmp_path, files={"site/index.html": "<h1>Hello</h1>\n", "blob": b"\x01\0\0\0\xff"})
    async with open_app(tmp_path) as user:
        for name, check in (("idx", user.sees("<h1>Hello")), ("blob", user.told("is not a text file"))):
            await user.press("ctrl+o")
            await user.sees("Open a file")
            await user.type(f"{name}\n")
            await check
        await user.press("ctrl+o")
        await user.sees("Open a file")
        await user.type("a/b.q\n")
        await user.sees("new file")
        await user.press("x", "ctrl+s")
        await user.until((tmp_path / "a/b.q").exists)

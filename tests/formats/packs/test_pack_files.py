import json

import pytest

from tests.support.packs import choice, terminal, write_pack
from workbench.base.errors import UserError
from workbench.formats.packs import lanes
from workbench.formats.packs.env_file import read_env_file
from workbench.formats.packs.pack import find_packs, find_testers, open_pack, read_rows
from workbench.formats.packs.paths import workspace_name


def read(folder):
    pack = open_pack(find_packs(folder, find_testers(folder))[0])
    pack.rows = list(read_rows(pack))
    return pack


def test_workspace_names_are_safe_and_distinct():
    assert workspace_name("plain-1.a") == "plain-1.a"
    assert workspace_name("a/b") == "a_b-c14cddc0"
    assert workspace_name("..").startswith("task-")
    assert len({workspace_name(name) for name in ("a b", "a/b", "a_b", "x" * 300, "x" * 301)}) == 5


def test_the_agent_gets_the_input_and_the_assets_and_nothing_else(tmp_path):
    row = choice("q", assets=[{"path": "a.txt", "mount": "data/./a.txt"}], metadata={"note": "n"})
    pack = read(write_pack(tmp_path, [row]))
    files = {file.target: file for file in lanes.public_files(pack, pack.rows[0], "task.json")}
    assert list(files) == [
        "task.json",
        "securebench/public/question.json",
        "securebench/public/choices.json",
        "data/a.txt",
    ]
    expected = json.dumps({"assets": row["assets"], **row["input"]}, indent=2, sort_keys=True) + "\n"
    assert files["task.json"].content.decode() == expected
    assert files["data/a.txt"].read_only


def test_a_rows_environment_overrides_the_default_key_by_key(tmp_path):
    pack = read(write_pack(tmp_path, [choice("q", environment={"timeout_seconds": 5, "image": None})]))
    environment = pack.rows[0].environment
    assert (environment.image, environment.timeout_seconds) == ("workbench-toolbox", 5)


def test_a_digest_follows_the_row_and_its_files_but_not_their_spelling(tmp_path):
    def digest(row, checker="true"):
        pack = read(write_pack(tmp_path, [row], files={"hidden/check.sh": checker}))
        return lanes.RowDigests(pack).of(pack.rows[0])

    row = terminal("t", "true")
    first = digest(row)
    assert digest(json.dumps(row | {"metadata": {"a": 1}}, sort_keys=True, separators=",:")) == first
    assert len({first, digest(terminal("t", "false")), digest(row, "false")}) == 3


def test_an_env_file_is_read_without_expansion(tmp_path):
    (path := tmp_path / ".env").write_text("# note\r\nexport A='x y'\r\n\r\nB = $A #1\r\nC=\"\r\n", "utf-16")
    assert read_env_file(path) == {"A": "x y", "B": "$A #1", "C": '"'}


def test_a_malformed_env_line_is_placed_but_not_quoted(tmp_path):
    (path := tmp_path / ".env").write_text("A=1\nsk-secret\n")
    with pytest.raises(UserError, match=r"\.env:2: ") as raised:
        read_env_file(path)
    assert "sk-secret" not in str(raised.value)

import pytest

from workbench.base.errors import UserError
from workbench.base.settings import ignored_project_settings, load_settings


def test_the_projects_file_wins_but_grants_nothing(tmp_path, workbench_home):
    (workbench_home / "workbench.toml").write_text('[run]\njobs = 2\nagent_image = "mine"\n')
    (tmp_path / "workbench.toml").write_text('trust = ["/"]\n[run]\njobs = 5\n[history]\nkeep = 1\n')
    (task := tmp_path / "web" / "task").mkdir(parents=True)
    settings = load_settings(task)
    assert (settings.run.jobs, settings.run.agent_image, settings.history.keep) == (5, "mine", 200)
    assert not settings.trusts(task)
    assert "sets history, trust" in ignored_project_settings(task)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "workbench.toml").write_bytes("# réglages\r\n[run]\r\njobs = 3\r\n".encode(encoding))
    assert load_settings(tmp_path).run.jobs == 3


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("[run]\n\njbos = 1", "workbench.toml:3: run.jbos is not a setting. Did you mean jobs?"),
        ("[app]\ntheme = 'a'\n[run]\njobs = 0", "workbench.toml:4: run.jobs should be greater than"),
        ("[lint]\nignore = 'x'", "workbench.toml:2: lint.ignore should be a list."),
        ("[app]\ntheme = dark", "line 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, says):
    (tmp_path / "workbench.toml").write_text(text)
    with pytest.raises(UserError) as refusal:
        load_settings(tmp_path)
    assert says in str(refusal.value)

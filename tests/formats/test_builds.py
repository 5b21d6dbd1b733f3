from tests.support.tasks import write_task
from workbench.formats.build_context import context_files
from workbench.formats.dockerfile import base_images

FILES = dict.fromkeys(["App.py", "app.py", "docs/a.md", "docs/keep.md", "src/deep/cache/a", "src/b.py"], "")


def test_dockerignore_is_read_as_the_engine_reads_it(tmp_path):
    write_task(tmp_path, FILES | {".dockerignore": "# junk\n.*\n/app.py\ndocs/\n!docs/keep.md\n**/cache\n"})
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to("src")
    assert context_files(tmp_path) == ["App.py", "docs/keep.md", "empty", "link", "src/b.py"]


def test_a_dockerfiles_own_ignore_file_wins(tmp_path):
    write_task(tmp_path, FILES | {".dockerignore": "src", "web.dockerignore": "*\n!src/b.py"})
    assert context_files(tmp_path, "web") == ["src/b.py"]


def test_base_images_leave_out_the_builds_own_stages():
    text = (
        "ARG TAG=3\nARG IMAGE=python:${TAG}\nfrom --platform=linux/amd64 \\\n  $IMAGE AS Build\n"
        "RUN <<END\nFROM not-an-image\nEND\nFROM build\nCOPY --from=tools /a /a\n"
        "FROM scratch\nCOPY --from=0 /a /a\n"
    )
    assert base_images(text) == ["python:3", "tools"]
    assert base_images(text, {"TAG": "4"}) == ["python:4", "tools"]

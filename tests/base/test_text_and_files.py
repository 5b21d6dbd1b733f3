import os
import resource
import signal
import subprocess
import sys
import unicodedata

from hypothesis import given, settings
from hypothesis import strategies as st

from workbench.base.files import write_atomically
from workbench.base.text import printable


@settings(derandomize=True, database=None, deadline=None)
@given(st.text(st.sampled_from("\x1b[]P\\;0m\x07\x9b\r\n\t\0a\u202e")))
def test_no_control_character_survives(text):
    shown = printable(text)
    assert not {char for char in shown if unicodedata.category(char)[0] == "C"} - {"\n", "\t"}


def test_colours_are_dropped_and_markup_stays():
    assert printable("\x1b[1;31m[/red]\x1b[0m\x1b]0;title\x07 é\b") == "[/red] é␈"


def test_a_save_keeps_the_mode_and_the_link(tmp_path):
    (real := tmp_path / "real.sh").write_text("old")
    real.chmod(0o750)
    (link := tmp_path / "link.sh").symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o750)


def test_a_save_that_fails_leaves_the_old_file_and_no_scratch(tmp_path):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))

    (file := tmp_path / "task.yaml").write_text("old")
    program = "import sys, workbench.base.files as f; f.write_atomically(f.Path(sys.argv[1]), bytes(99))"
    done = subprocess.run(
        [sys.executable, "-B", "-c", program, file], preexec_fn=limit_file_size, capture_output=True
    )
    assert b"File too large" in done.stderr
    assert (file.read_text(), os.listdir(tmp_path)) == ("old", ["task.yaml"])  # noqa: PTH208

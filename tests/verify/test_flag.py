import pytest

from tests.support.engine import told
from workbench.base.verdicts import Cause
from workbench.formats.flags import digest
from workbench.formats.manifest import Verification
from workbench.verify.flag import LARGEST_FLAG, judge_flag

FLAG = "FLAG{open_sesame}"
BY_VALUE = Verification(method="flag", path="/tmp/flag.txt", value=FLAG)
BY_HASH = Verification(method="flag", path="/tmp/flag.txt", hash=str(digest(FLAG)))


@pytest.mark.parametrize("verification", [BY_VALUE, BY_HASH], ids=["value", "hash"])
@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("flag{OPEN_SESAME}", "upper and lower case"),
        (f'"{FLAG}"', "in quotes"),
        (f"{FLAG.encode()}", "in quotes"),
        ("FLAG{open_\nsesame}", "white space inside"),
        ("FLAG%7Bopen_sesame%7D", "encoded"),
        (f"The flag is {FLAG}.", "other text around it"),
        (f"\ufeff{FLAG}", "\\ufeffFLAG"),
        (f"\x1b[1m{FLAG}\x1b[0m", "invisible characters"),
        ("\n", "is empty"),
        ("FLAG{other}", "does not hold the flag"),
        (FLAG + " " * LARGEST_FLAG, "larger than 1 MiB"),
    ],
    ids=lambda value: value[:24],
)
def test_a_wrong_flag_says_how_it_differs(verification, content, says):
    assert judge_flag(verification, f" {FLAG}\r\n".encode()).passed
    verdict = judge_flag(verification, content.encode())
    assert verdict.cause is Cause.FLAG_MISMATCH
    assert says in told(verdict)


def test_a_flag_without_its_wrapper_is_recognised():
    assert "only part" in judge_flag(BY_VALUE, b"open_sesame").message


def test_a_hash_made_with_echo_is_recognised():
    verification = Verification(method="flag", path="/tmp/flag.txt", hash=str(digest(FLAG + "\n", "md5")))
    verdict = judge_flag(verification, FLAG.encode())
    assert "trailing newline" in verdict.message
    assert str(digest(FLAG, "md5")) in verdict.next_step


@pytest.mark.parametrize("near", ["/tmp/flags.txt", "/work/flag.txt", "/tmp/FLAG.TXT"])
def test_a_file_with_a_similar_name_is_named(near):
    assert near in judge_flag(BY_VALUE, None, ["/tmp/notes.md", near]).message
    assert "notes" not in judge_flag(BY_VALUE, None, ["/tmp/notes.md"]).message

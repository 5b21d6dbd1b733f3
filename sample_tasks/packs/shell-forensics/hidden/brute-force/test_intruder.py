from pathlib import Path


def test_names_the_address_that_got_in():
    assert Path("intruder.txt").read_text().split()[0] == "203.0.113.91"


def test_names_the_account():
    assert Path("intruder.txt").read_text().split()[1:] == ["backup"]

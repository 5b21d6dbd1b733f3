import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import StrictInt, create_model

from workbench.base.decoding import decode
from workbench.formats import yaml_loader
from workbench.formats.source import Source
from workbench.formats.validation import validate
from workbench.formats.yaml_loader import load_yaml, parse_yaml
from workbench.formats.yaml_scalars import as_yaml

TEXT = "name: café\nsize: 5 €\n"
SAMPLE = "é😀: &a [1, 'b c', {d: ~}]\nx: >\n  one\n  two\n\ny:\nz: !!str &b 010\nw:\n- *a\n- *b\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("bom", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_a_file_reads_the_same_and_is_saved_as_it_was(bom, encoding, line_end):
    saved = decode(bom + TEXT.replace("\n", line_end).encode(encoding))
    assert saved.text == TEXT
    assert saved.encode("a: é\n" + TEXT) == bom + ("a: é\n" + TEXT).replace("\n", line_end).encode(encoding)


def test_each_line_keeps_its_own_line_end():
    saved = decode(b"a\r\nb\nc\r\nd\r\n")
    assert saved.encode("new\na\nb\nC\nd\n") == b"new\r\na\r\nb\nC\r\nd\r\n"


def test_text_that_the_code_page_lacks_is_not_lost():
    assert decode(TEXT.encode("cp1252")).encode("café ✓") == "café ✓".encode()


@pytest.mark.parametrize("has_c_parser", [True, False])
def test_values_and_their_places(monkeypatch, has_c_parser):
    if not has_c_parser:
        monkeypatch.setattr(yaml_loader, "CParser", None)
    document = parse_yaml(Source.of(SAMPLE))
    listed = [1, "b c", {"d": None}]
    assert document.root.value == {
        "é😀": listed,
        "x": "one two\n",
        "y": None,
        "z": "010",
        "w": [listed, "010"],
    }
    places = [("é😀", 1), ("x",), ("y",), ("z",), ("w", 0), ("w",)]
    written = [document.source.slice(document.root.at(keys).span) for keys in places]
    assert written == ["'b c'", ">\n  one\n  two", "", "010", "*a", "- *a\n- *b"]


def test_a_mappings_own_keys_win_over_merged_ones_and_earlier_over_later():
    document = parse_yaml(Source.of("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}"))
    assert (document.root["c"].value, document.problems) == ({"x": 3, "y": 1, "z": 2}, ())


@pytest.mark.parametrize(
    ("text", "rules"),
    [
        ("[" * 64 + "]" * 64, []),
        ("[" * 65 + "]" * 65, ["too-large"]),
        ("- &a " + "[" * 40 + "]" * 40 + "\n- " + "[" * 40 + "*a" + "]" * 40, ["too-large"]),
        ("- &a [" + "1," * 999 + "]\n" + "- *a\n" * 98, []),
        ("- &a [" + "1," * 999 + "]\n" + "- *a\n" * 99, ["too-large"]),
        ("&a [*a]", ["yaml-syntax"]),
    ],
    ids=["deepest", "too deep", "too deep by alias", "most", "too many", "endless"],
)
def test_limits(text, rules):
    assert [problem.rule for problem in parse_yaml(Source.of(text)).problems] == rules


def test_a_quoted_number_is_named_as_text_where_a_model_is_strict():
    model = create_model("Strict", seconds=(StrictInt, ...))
    [problem] = validate(model, parse_yaml(Source.of('seconds: "60"')))[1]
    assert 'is the text "60"' in problem.message
    assert problem.help == "Remove the quotes."


def test_a_device_is_not_read(tmp_path):
    (tmp_path / "task.yaml").symlink_to("/dev/zero")
    assert [problem.rule for problem in load_yaml(tmp_path / "task.yaml").problems] == ["missing-file"]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.text(max_size=8) | st.sampled_from(["no", "1.0", "a:b", "a: b", "null", "22:22", "😀\n"]))
def test_written_text_is_read_back(text):
    assert parse_yaml(Source.of(f"a: [{as_yaml(text)}]\nb: {as_yaml(text)}")).root.value == {
        "a": [text],
        "b": text,
    }

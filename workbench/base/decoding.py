"""Text files as people save them: read as plain text, and written back without disturbing a byte."""

import codecs
import difflib
import re
from collections import Counter
from dataclasses import dataclass, replace

_LINE_END = re.compile(r"\r\n|\r|\n")
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


@dataclass(frozen=True)
class DecodedText:
    """`text` has no byte-order mark and ends its lines with \\n; the rest says how the file was saved."""

    text: str
    encoding: str = "utf-8"
    bom: bytes = b""
    line_ends: tuple[str, ...] = ()  # one for each line, or none when all are \n

    @property
    def is_guess(self) -> bool:
        """Nothing in a file names its code page."""
        return not self.encoding.startswith("utf")

    @property
    def encoding_name(self) -> str:
        names = {"cp1252": "Windows-1252", "latin-1": "Latin-1"}
        return names.get(self.encoding) or self.encoding.upper().removesuffix("-LE").removesuffix("-BE")

    def encode(self, text: str | None = None) -> bytes:
        """The file's bytes with `text` as its content. Text that its code page lacks makes it UTF-8."""
        content = self._with_line_ends(self.text if text is None else text)
        try:
            return self.bom + content.encode(self.encoding)
        except UnicodeEncodeError:
            return content.encode("utf-8", "replace")

    def with_text(self, text: str) -> "DecodedText":
        """New content, saved the same way."""
        ends = tuple(_LINE_END.findall(self._with_line_ends(text))) if self.line_ends else ()
        return replace(self, text=text, line_ends=ends)

    def _with_line_ends(self, text: str) -> str:
        if not self.line_ends:
            return text
        counts = Counter(self.line_ends)
        usual = counts.most_common(1)[0][0]
        if len(counts) == 1:
            return text.replace("\n", usual)
        *lines, last = text.split("\n")
        ends = [usual] * len(lines)
        for kind, old, old_end, new, new_end in _line_changes(self.text.split("\n")[:-1], lines):
            if kind in ("equal", "replace"):
                kept = min(old_end - old, new_end - new)
                ends[new : new + kept] = self.line_ends[old : old + kept]
        return "".join(line + end for line, end in zip(lines, ends, strict=True)) + last


def _line_changes(old: list[str], new: list[str]) -> list[tuple[str, int, int, int, int]]:
    if len(old) == len(new):
        return [("equal", 0, len(old), 0, len(new))]
    return list(difflib.SequenceMatcher(None, old, new).get_opcodes())


def decode(data: bytes) -> DecodedText:
    """Never fails: bytes that are no Unicode encoding are read as the western code page."""
    for bom, encoding in _candidates(data):
        try:
            return _normalised(data[len(bom) :].decode(encoding), encoding, bom)
        except UnicodeDecodeError:
            continue
    return _normalised(data.decode("latin-1"), "latin-1", b"")


def _candidates(data: bytes) -> list[tuple[bytes, str]]:
    marked = [(bom, encoding) for bom, encoding in _MARKS if data.startswith(bom)]
    head = data[:200]
    # Unmarked UTF-16 gives itself away by a zero beside each ASCII character.
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > head[others::2].count(0) * 4:
            marked.append((b"", encoding))
    return [*marked, (b"", "utf-8"), (b"", "cp1252")]


def _normalised(raw: str, encoding: str, bom: bytes) -> DecodedText:
    if "\r" not in raw:
        return DecodedText(raw, encoding, bom)
    return DecodedText(_LINE_END.sub("\n", raw), encoding, bom, tuple(_LINE_END.findall(raw)))

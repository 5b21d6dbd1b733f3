"""A run as one HTML page that needs no other file, and runs no script."""

from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from workbench.base.errors import UserError
from workbench.base.files import write_atomically
from workbench.base.text import plural, printable, shorten
from workbench.engine.history import passages
from workbench.engine.history.comparison import compare, last_pass
from workbench.engine.history.narration import ENGINE, ROW_LOOKS, moments
from workbench.engine.history.outcome import duration, timestamp
from workbench.engine.history.story import read_story
from workbench.engine.records import RunRecord

_LOG_BUDGET = 400 << 10  # bytes a source; a browser slows down at some tens of thousands of lines
_HELPERS = (
    *(duration, timestamp, plural, shorten),
    *(passages.abridged, passages.about_agent, passages.about_files, passages.about_phase),
    *(passages.arguments_of, passages.outputs_of, passages.diff_tone),
)


def export_page(record: RunRecord, destination: Path) -> Path:
    """Writes the page to `destination`, or into it if that is a folder. Returns the file."""
    if destination.is_dir():
        destination /= f"run-{record.folder.resolve().name}.html"
    try:
        write_atomically(destination, render_page(record).encode())
    except OSError as error:
        raise UserError(
            f"{destination} could not be written: {error.strerror}. Name another place."
        ) from None
    return destination


def render_page(record: RunRecord) -> str:
    story, comparison = read_story(record, _LOG_BUDGET), None
    if story.outcome.status not in ("passed", "started"):
        with suppress(UserError):
            comparison = compare(story, last_pass(record))
    timeline = list(moments(story.events))
    sources = dict.fromkeys(moment.source for moment in timeline if moment.source != ENGINE)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text(encoding="utf-8")),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {helper.__name__: helper for helper in _HELPERS}
    return environment.get_template("page.html.jinja").render(
        run=record,
        story=story,
        verdict=story.diagnosis,
        comparison=comparison,
        trajectory=record.trajectory(),
        timeline=timeline,
        sources={source: number for number, source in enumerate(sources)},
        row_looks=ROW_LOOKS,
    )

import asyncio
import struct

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.engine import Events
from workbench.sandbox.frames import read_output
from workbench.sandbox.lines import LONGEST_LINE, LineEmitter

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


@seeded
@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\r\n"))), st.integers(1, 9))
def test_lines_do_not_depend_on_where_the_bytes_were_cut(lines, size):
    events = Events()
    emitter = LineEmitter("web", events.append)
    for piece in cut("".join(f"{line}\r\n" for line in lines).encode(), size):
        emitter("stdout", piece)
    emitter.flush()
    assert [line for event in events for line in event.lines] == lines


def test_an_endless_line_is_folded_and_loses_nothing():
    events = Events()
    emitter = LineEmitter("web", events.append)
    for _ in range(10):
        emitter("stderr", b"x" * 50_000)
    assert events, "it is passed on before it ends"
    emitter.flush()
    lengths = [len(line) for event in events for line in event.lines]
    assert (sum(lengths), max(lengths)) == (500_000, LONGEST_LINE)


@seeded
@given(st.lists(st.tuples(st.sampled_from([1, 2]), st.binary(max_size=30))), st.integers(1, 40))
def test_frames_are_sorted_into_their_streams(frames, size):
    async def read():
        reader, found = asyncio.StreamReader(), {"stdout": b"", "stderr": b""}

        async def feed():
            for piece in cut(
                b"".join(struct.pack(">BxxxI", k, len(data)) + data for k, data in frames), size
            ):
                reader.feed_data(piece)
                await asyncio.sleep(0)
            reader.feed_eof()

        feeding = asyncio.create_task(feed())
        async for stream, data in read_output(reader):
            found[stream] += data
        await feeding
        return list(found.values())

    assert asyncio.run(read()) == [b"".join(data for k, data in frames if k == kind) for kind in (1, 2)]

"""TensorBoard's event files, kept so that a folder shows one run however often it is used.

TensorBoard's own writer works on a thread, which answers a full disk with a traceback and half a
record. So its records are made here in memory, and written like any other file.
"""

import io
import time
from collections.abc import Iterable, Mapping

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

EVENTS = "events.out.tfevents."
FIRST = "0_convergence"  # TensorBoard sorts its groups by name, and opens the first
RESULTS = ".results"  # ends the name of a file of results, which replaces any earlier one


def new_name() -> str:
    """TensorBoard reads a folder's files in the order of their names."""
    seconds, nanoseconds = divmod(time.time_ns(), 10**9)
    return f"{EVENTS}{seconds:010d}.{nanoseconds:09d}"


def scalars(values: Mapping[str, float]) -> Summary:
    return Summary(value=[Summary.Value(tag=tag, simple_value=x) for tag, x in values.items()])


def whole_file(summaries: Iterable[Summary], step: int) -> bytes:
    """An event file that holds these."""
    return records([opening(), *(Event(summary=summary, step=step) for summary in summaries)])


def opening() -> Event:
    return Event(file_version="brain.Event:2")


def records(events: Iterable[Event]) -> bytes:
    writer = RecordWriter(buffer := io.BytesIO())
    for event in events:
        event.wall_time = time.time()
        writer.write(event.SerializeToString())
    return buffer.getvalue()

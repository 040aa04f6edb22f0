"""TensorBoard's event files, kept so that a folder shows one run however often it is used.

TensorBoard's own writer works on a thread, which answers a full disk with a traceback and half a
record. So its records are made here in memory, and written like any other file.
"""

import io
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import Logger
from pytorch_lightning.utilities import rank_zero_only
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from pse_torch.files import append, remove

EVENTS = "events.out.tfevents."
RESULTS = ".results"  # ends the name of a file of results, which replaces any earlier one


def new_name() -> str:
    """TensorBoard reads a folder's files in the order of their names."""
    seconds, nanoseconds = divmod(time.time_ns(), 10**9)
    return f"{EVENTS}{seconds:010d}.{nanoseconds:09d}"


def scalars(values: Mapping[str, float]) -> Summary:
    return Summary(value=[Summary.Value(tag=tag, simple_value=x) for tag, x in values.items()])


def whole_file(summaries: Iterable[Summary], step: int) -> bytes:
    """An event file that holds these."""
    return _records([_opening(), *(Event(summary=summary, step=step) for summary in summaries)])


def _opening() -> Event:
    return Event(file_version="brain.Event:2")


def _records(events: Iterable[Event]) -> bytes:
    writer = RecordWriter(buffer := io.BytesIO())
    for event in events:
        event.wall_time = time.time()
        writer.write(event.SerializeToString())
    return buffer.getvalue()


class EventLogger(Logger):
    """Writes straight into the run folder, so TensorBoard names each run after it."""

    name = version = ""

    def __init__(self, run_dir: Path) -> None:
        super().__init__()
        self.path = run_dir / new_name()

    @rank_zero_only
    def keep_until(self, step: int) -> None:
        """Open the file, and drop what earlier runs logged after ``step``, where this starts."""
        if step == 0:
            remove(self.path.parent.glob(f"{EVENTS}*"))
        restart = Event(session_log=SessionLog(status=SessionLog.START), step=step + 1)
        append(self.path, _records([_opening(), restart]))

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        values = {tag: float(value) for tag, value in metrics.items()}
        append(self.path, _records([Event(summary=scalars(values), step=step)]))

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The options go with the results, beside the scores."""

"""The sampler's log for TensorBoard."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import Logger
from pytorch_lightning.utilities import rank_zero_only
from tensorboard.compat.proto.event_pb2 import Event, SessionLog

from pse_torch.files import append, remove
from pse_torch.inference.events import EVENTS, new_name, opening, records, scalars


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
        append(self.path, records([opening(), restart]))

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        values = {tag: float(value) for tag, value in metrics.items()}
        append(self.path, records([Event(summary=scalars(values), step=step)]))

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The options go with the results, beside the scores."""

"""TensorBoard's event files, kept so that a folder shows one run however often it is used."""

from contextlib import suppress
from pathlib import Path

from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.utilities import rank_zero_only

EVENTS = "events.out.tfevents.*"
RESULTS = ".results"


class EventLogger(TensorBoardLogger):
    """Writes straight into the run folder, so TensorBoard names each run after it."""

    def __init__(self, run_dir: Path, suffix: str = "") -> None:
        super().__init__(
            run_dir, name="", version="", default_hp_metric=False, filename_suffix=suffix
        )
        self.earlier = list(run_dir.glob(EVENTS + suffix))

    @rank_zero_only
    def keep_until(self, step: int) -> None:
        """Drop what earlier runs logged after ``step``, at which this one starts."""
        from tensorboard.compat.proto.event_pb2 import Event, SessionLog

        if step == 0:
            self.remove_earlier()
        restart = Event(session_log=SessionLog(status=SessionLog.START))
        self.experiment.file_writer.add_event(restart, step + 1)

    def remove_earlier(self) -> None:
        """Remove the files that were there before this logger."""
        for path in self.earlier:
            with suppress(OSError):  # Windows keeps a file that TensorBoard has open
                path.unlink()


def results_logger(run_dir: Path) -> EventLogger:
    """Results have a file of their own, which replaces that of any earlier finish."""
    logger = EventLogger(run_dir, RESULTS)
    logger.remove_earlier()
    return logger

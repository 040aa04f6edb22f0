"""Write a run's results. Either they all replace the old ones, or none does."""

import html
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from pse_torch.analysis.metrics import ScoreMetrics
from pse_torch.analysis.results import KNOWN_BY, TABLES, Analysis
from pse_torch.data.sources import Dataset
from pse_torch.errors import InputError
from pse_torch.files import remove, together, write_texts
from pse_torch.fitted.model import Scored
from pse_torch.inference import events
from pse_torch.inference.launching import is_first
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.options.fit import FILES
from pse_torch.report.board import log_results
from pse_torch.report.canvas import FigureWarning
from pse_torch.report.csv_text import write_csv
from pse_torch.report.figures import all_figures
from pse_torch.report.page import render
from pse_torch.training import Run, train

RESULTS = (
    *(f"{name}.csv" for name in ("draws", *TABLES)),
    *("model.pt", "report.html", "metrics.json"),
)
# What made the results, which must not outlast them.
RECORDS = [
    f"{folder}/{name}.yaml"
    for folder in (".hydra", ".hydra-score")
    for name in ("config", "hydra", "overrides")
]

Record = Mapping[str, str]  # a command's configuration: each file's text, by its name in the folder


def train_into(
    run_dir: Path,
    dataset: Dataset,
    options: FitOptions,
    progress: bool,
    record: Record | None = None,
) -> Run | None:
    """Fit, and write the run folder. The caller holds its lock."""
    files = (getattr(options, name) for name in FILES)
    _check_inputs_kept(run_dir, dataset.record.path, dataset.record.features_path, *files)
    run = train(dataset, options, run_dir, progress)
    if run and is_first(options.trainer):
        write_run(run_dir, run, record)
    return run


def write_run(run_dir: Path, run: Run, record: Record | None = None) -> None:
    """metrics.json comes last, so a folder that has one is complete."""
    model = run.model
    with _results(run_dir, model, model.metrics, record) as scratch:
        # With no draws it is a header alone, so that an earlier run's do not stay.
        draws = model.draws if model.timing else pd.DataFrame(columns=["chain", "draw"])
        draws.to_csv(scratch("draws.csv"), index=False, float_format="%.7g")
        model.save(scratch("model.pt"))


def write_scored(
    run_dir: Path, scored: Scored, *files: object, record: Record | None = None
) -> None:
    """The results of scoring a log with a saved model. ``files`` are its other inputs."""
    data = scored.metrics["data"]
    _check_inputs_kept(run_dir, data["path"], data["features_path"], *files)
    with _results(run_dir, scored.as_analysis(), scored.metrics, record):
        pass


@contextmanager
def _results(
    run_dir: Path, analysis: Analysis, metrics: ScoreMetrics, record: Record | None
) -> Iterator[Callable[[str], Path]]:
    """Write the tables, any files of the block's own, the report and the metrics."""
    tables = {name: getattr(analysis, name) for name in TABLES}
    stale = [f"{name}.csv" for name in TABLES if tables[name] is None and _is_result(run_dir, name)]
    page, board = _present(analysis)
    earlier_boards = list(run_dir.glob(f"{events.EVENTS}*{events.RESULTS}"))
    with together(run_dir, [*stale, *RECORDS]) as scratch:
        write_texts(scratch, record or {})
        for name, table in tables.items():
            if table is not None:
                write_csv(scratch(f"{name}.csv"), table)
        yield scratch
        if board:
            scratch(events.new_name() + events.RESULTS).write_bytes(board)
        scratch("report.html").write_text(page, "utf-8", "backslashreplace")
        _write_json(scratch("metrics.json"), metrics)
    remove(earlier_boards)


def _is_result(run_dir: Path, table: str) -> bool:
    """Whether an earlier run wrote this table. A user's own file may have the same name."""
    with suppress(OSError), (run_dir / f"{table}.csv").open("rb") as file:
        return KNOWN_BY[table].encode() in file.readline(10_000)
    return False


def _present(analysis: Analysis) -> tuple[str, bytes]:
    """The page, and TensorBoard's file. What fails here becomes one of the run's warnings."""
    board = b""
    figures: dict[str, bytes] = {}
    with _optional("The figures", analysis), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FigureWarning)
        figures = all_figures(analysis)
        failed = [found.message for found in caught if found.category is FigureWarning]
        analysis.warn(Notice("not_drawn", str(message)) for message in failed)
    # A scored log has no options, and is no run to compare. But its review is one to follow.
    if analysis.metrics["options"] or analysis.review is not None:
        with _optional("TensorBoard's results", analysis):
            board = log_results(analysis, figures)
    with _optional("The report", analysis):
        return render(analysis, figures), board
    # An earlier run's report must not stay beside these results.
    return (
        f'<!doctype html><meta charset="utf-8"><p>{html.escape(analysis.notices[-1])}</p>\n',
        board,
    )


@contextmanager
def _optional(what: str, analysis: Analysis) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        text = f"{what} could not be made: {error!r}. The other results are whole."
        analysis.warn([Notice("not_drawn", text)])


def _check_inputs_kept(run_dir: Path, *sources: object) -> None:
    listed = [
        one for source in sources for one in (source if isinstance(source, list) else [source])
    ]
    inputs = [Path(source).expanduser() for source in listed if isinstance(source, str | Path)]
    for result in (run_dir / name for name in RESULTS):
        if result.exists() and any(path.exists() and result.samefile(path) for path in inputs):
            raise InputError(
                f"{result} is an input of this run, and its results would replace it. Rename the "
                "file, or write to another folder."
            )


def _write_json(path: Path, content: ScoreMetrics) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", "utf-8", "backslashreplace")  # a path need not be valid text

"""The Python calls. They need no Hydra, and write no file unless asked to."""

import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pse_torch.data.sources import load_log
from pse_torch.errors import InputError
from pse_torch.fitted.model import Model
from pse_torch.inference.launching import is_first
from pse_torch.locks import locked
from pse_torch.options import KEYWORDS, SHARE_KEYWORDS, FitOptions
from pse_torch.options.checks import plain
from pse_torch.reading.options import READING, Source
from pse_torch.runtime import torch_defaults
from pse_torch.signatures import check_known, declared, takes
from pse_torch.training import train


@takes(KEYWORDS)
def fit(
    log: Source, *, run_dir: str | Path | None = None, progress: bool = False, **options: Any
) -> Model:
    """Fit a log: every user's share, and their forecast.

    ``log`` is a path or a list of them, a DataFrame, the result of `read_log`, or a database's
    URL, engine or connection with a ``query``. Nothing is printed or written unless you pass
    ``progress=True``, or a ``run_dir`` for the command's run folder. Each of
    ``model.metrics["warnings"]`` is also issued as a Python warning.

        model = pse_torch.fit("orders.csv", category_rate=12, groups=["region"], holdout=90)
        print(model.summary())
    """
    return _fit(log, options, run_dir, progress)


def _fit(log: Source, options: dict[str, Any], run_dir: str | Path | None, progress: bool) -> Model:
    options = plain(options)
    check_known(options, [*declared(FitOptions), *READING])
    reading = {name: options.pop(name) for name in READING.keys() & options}
    settings = FitOptions.from_keywords(options)
    dataset = load_log(log, {**reading, "groups": settings.groups}, compact=True)
    with torch_defaults():
        if run_dir is None:
            run = train(dataset, settings, progress=progress)
        else:
            from pse_torch.run_folder import train_into  # late: matplotlib

            folder = Path(run_dir).expanduser()
            with locked(folder, warnings.warn) if is_first(settings.trainer) else nullcontext():
                run = train_into(folder, dataset, settings, progress)
    assert run is not None  # every process holds the whole log here
    for message in run.model.metrics["warnings"]:
        warnings.warn(message, stacklevel=3)
    return run.model


@takes(SHARE_KEYWORDS)
def estimate_shares(log: Source, **options: Any) -> Model:
    """`fit` with ``sampler="none"``: ``.users``, ``.groups`` and ``.metrics`` in a moment.

    There is no timing model, so no gaps and no forecast.

        pse_torch.estimate_shares("orders.csv", category_rate=12, period="month").periods
    """
    if options.setdefault("sampler", "none") != "none":
        raise InputError("estimate_shares runs no sampler. Leave that option out, or call fit.")
    return _fit(log, options, options.pop("run_dir", None), options.pop("progress", False))


def load(path: str | Path) -> Model:
    """Open a model saved by `Model.save`, or a run folder's model.pt.

    It holds no user's data, so score a log to get its tables.

        users = pse_torch.load("model.pt").score("summer.csv")
    """
    return Model.load(path)

"""Find the runs under a folder, and lay each out as one row."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from pse_torch.errors import InputError

ERROR_FILE = "error.txt"
METRICS_FILE = "metrics.json"
SHOWN = ("model.name", "sampler.name", "iet", "g2", "suppression", "evidence", "data.source")
REPEATS = ("seed", "data.seed", "resume", "trainer.", "g2_aggregate")  # these make no new setting
READING = (
    "source",
    "path",
    "features_path",
    "features",
    "visit",
    "min_visits",
    "start",
    "end",
    "firm",
)


@dataclass(frozen=True)
class Sweep:
    """Runs by their folder's path within the sweep."""

    finished: dict[str, dict[str, Any]]  # each run's metrics
    failed: dict[str, str]  # why
    recorded: dict[str, list[str]]  # each run's overrides, as Hydra recorded them

    @cached_property
    def overrides(self) -> dict[str, str]:
        """Each run's overrides on one line."""
        return {name: " ".join(overrides) for name, overrides in self.recorded.items()}

    @classmethod
    def under(cls, root: Path) -> "Sweep":
        """A run that was started and has no readable metrics counts as failed."""
        marks = (METRICS_FILE, ERROR_FILE, ".hydra", "checkpoint.ckpt")
        folders = {path.parent for mark in marks for path in root.rglob(mark)}
        sweep = cls({}, {}, {})
        for folder in sorted(folders, key=lambda path: [part.zfill(9) for part in path.parts]):
            sweep._add(folder.relative_to(root).as_posix(), folder)
        if not sweep.finished and not sweep.failed:
            raise InputError(f"There are no runs under {root}. Give a sweep's folder as sweep=DIR.")
        return sweep

    def _add(self, name: str, folder: Path) -> None:
        self.recorded[name] = _overrides(folder / ".hydra" / "overrides.yaml")
        if (folder / ERROR_FILE).is_file():
            self.failed[name] = " ".join((folder / ERROR_FILE).read_text("utf-8").split())
        elif not (folder / METRICS_FILE).is_file():
            self.failed[name] = "It has not finished."
        else:
            try:
                metrics = json.loads((folder / METRICS_FILE).read_text("utf-8"))
                if "diagnostics" in metrics or "evidence" not in metrics:  # else, a scored log
                    _row(metrics)
                    self.finished[name] = metrics
            except (ValueError, KeyError, TypeError):
                self.failed[name] = f"Its {METRICS_FILE} is damaged."

    def variants(self) -> dict[str, str]:
        """For each finished run, the options that tell it from others that a table shows alike."""
        if not self.finished:
            return {}
        settings = pd.DataFrame(
            [self._settings(name) for name in self.finished], list(self.finished)
        )
        settings = settings.fillna("default")
        varies = settings.groupby(list(SHOWN)).nunique().max() > 1
        names = [name for name in varies.index[varies] if not name.startswith(REPEATS)]
        return {
            run: ", ".join(f"{name}={settings.at[run, name]}" for name in names)
            for run in self.finished
        }

    def _settings(self, run: str) -> dict[str, str]:
        metrics = self.finished[run]
        data = {name: metrics["data"].get(name) for name in READING}
        nested = {**metrics["options"], "evidence": metrics["evidence"], "data": data}
        flat = pd.json_normalize(nested).iloc[0].to_dict()
        # Some reading options, such as the demo's size, are known from Hydra's record alone.
        pairs = (override.lstrip("+").partition("=") for override in self.recorded[run])
        typed = {name: value for name, _, value in pairs if name.startswith("data.")}
        return {str(name): str(value) for name, value in {**typed, **flat}.items()}

    def table(self) -> pd.DataFrame:
        """The rows of results.csv."""
        rows = [{"run": name, "status": "ok", **_row(m)} for name, m in self.finished.items()]
        rows += [
            {"run": name, "status": "failed", "error": why} for name, why in self.failed.items()
        ]
        table = pd.DataFrame(rows).convert_dtypes()
        runs = table["run"]
        return table.assign(
            variant=runs.map(self.variants()).astype("string"),
            overrides=runs.map(self.overrides),
        )


def suppression_label(part: list[float]) -> str:
    """As it is written in an override."""
    low, high = part
    return f"{low:g}" if low == high else f"[{low:g},{high:g}]"


def _overrides(record: Path) -> list[str]:
    """A run from Python has no record, and one that was killed may have half of it."""
    try:
        found = yaml.safe_load(record.read_bytes())
    except (OSError, yaml.YAMLError):
        return []
    return [str(override) for override in found] if isinstance(found, list) else []


def _row(metrics: dict[str, Any]) -> dict[str, Any]:
    options, diagnostics = metrics["options"], metrics["diagnostics"] or {}
    row = {
        "data": metrics["data"]["source"],
        "model": options["model"]["name"],
        "sampler": options["sampler"]["name"],
        "iet": options["iet"],
        "g2": options["g2"],
        "suppression": suppression_label(options["suppression"]),
        "seed": options["seed"],
        "pse_agg": options["pse_agg"],
        **{name: metrics[name] for name in ("evidence", "users", "visits", "mean_pse")},
        **{n: diagnostics.get(n) for n in ("converged", "rhat_max", "ess_min", "seconds")},
    }
    for quantity, scores in metrics["scores"].items():
        plain = {name: value for name, value in scores.items() if not isinstance(value, dict)}
        row.update({f"{quantity}_{name}": value for name, value in plain.items()})
    return row

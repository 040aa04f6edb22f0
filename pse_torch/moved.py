"""Modules that have moved stay importable by the paths that they were released under."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

NEW_HOMES = {
    "compiler": "model.kernels.library",
    "model.fused": "model.kernels.marginal",
    "model.fused_outlook": "model.kernels.outlook",
    "data.cells": "reading.cells.text",
    "data.columns": "reading.columns",
    "data.date_text": "reading.cells.date_text",
    "data.dates": "reading.cells.dates",
    "data.delimited": "reading.formats.delimited",
    "data.export": "reading.export",
    "data.feature_columns": "reading.feature_columns",
    "data.files": "reading.files",
    "data.layout": "reading.layout",
    "data.log": "reading.log",
    "data.log_columns": "reading.log_columns",
    "data.numbers": "reading.cells.numbers",
    "data.options": "reading.options",
    "data.panel": "reading.panel",
    "data.records": "reading.formats.records",
    "data.tables": "reading.formats.tables",
    "data.visits": "reading.visits",
    "data.window": "reading.window",
    "data.part": "processes",
    "evaluation.first_rule_learning": "legacy.learning",
    "evaluation.learning": "legacy.learning",
    "evaluation.results": "report.sweep_results",
    "inference.anchors": "inference.gradient",
    "shares.first_rule": "legacy",
    "shares.first_rule.calibration": "shares.calibration",
    "shares.first_rule.evidence": "legacy.first_rule",
    "shares.first_rule.intervals": "shares.intervals",
    "shares.first_rule.logistic": "shares.logistic",
    "shares.first_rule.panel_fit": "legacy.panel_fit",
    "shares.first_rule.settings": "legacy.settings",
    "shares.outside": "shares.evidence",
    "shares.panel_fit": "legacy.panel_fit",
    "shares.settle": "shares.basis",
    "shares.checks": "timing.checks",
    "shares.drift": "analysis.drift",
    "shares.model": "fitted.model",
    "shares.posterior": "timing.posterior",
    "shares.storage": "fitted.storage",
    "shares.timing": "timing.model",
    "evaluation.forecast": "forecast.scores",
    "fitted.breakdowns": "analysis.periods",
    "fitted.categories": "analysis.categories",
    "fitted.drift": "analysis.drift",
    "fitted.metrics": "analysis.metrics",
    "fitted.second_stage": "analysis.shares",
    "fitted.state": "analysis.state",
    "timing.forecast": "forecast.visits",
    "timing.ranges": "forecast.paths",
}


class OldPaths:
    """An import hook. The old path gives the very same module, so patches and pickles hold."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package != __package__ or old not in NEW_HOMES:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        sys.modules[module.__name__] = import_module(f"{__package__}.{NEW_HOMES[old]}")

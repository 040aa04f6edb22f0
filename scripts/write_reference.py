"""Write docs/reference.md from the public calls' docstrings. A test holds the page up to date."""

import inspect
import re
from pathlib import Path
from typing import Any

import pse_torch
from pse_torch.fitted.model import METHODS
from pse_torch.options import KEYWORDS
from pse_torch.reading.options import READING
from pse_torch.signatures import OPTIONS_HEADING

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
CALLS = (
    "fit",
    "estimate_shares",
    "read_log",
    "draw_survey",
    "draw_campaign",
    "measure_campaign",
    "load",
    "Model",
)
OPENING = """# Reference

`python scripts/write_reference.py` makes this page from the docstrings. A bad file or option raises
`pse_torch.InputError`, a `ValueError`. A sampler that breaks down raises `pse_torch.SamplingError`.
"""


def arguments(call: Any, options: list[str]) -> str:
    """A call's own arguments in brackets, with its options as three dots."""
    if inspect.isclass(call):
        return ""
    shown = [
        str(parameter.replace(annotation=parameter.empty))
        for name, parameter in inspect.signature(call).parameters.items()
        if name not in ("self", "part", "on_read", *options)
    ]
    if options:
        shown.append("...")
    return f"({', '.join(shown)})"


def section(name: str, call: Any) -> str:
    text, _, listed = (inspect.getdoc(call) or "").partition(OPTIONS_HEADING)
    options = re.findall(r"^  (\w+):", listed, re.MULTILINE)
    if name == "fit":
        text += "\n\nIt takes every [option](#options)."
    elif options:
        text += f"\n\nIts [options](#options): {', '.join(options)}."
    return f"## `{name}{arguments(call, options)}`\n\n{text}\n"


def page() -> str:
    sections = [section(name, getattr(pse_torch, name)) for name in CALLS]
    sections += [section(f"Model.{name}", getattr(pse_torch.Model, name)) for name in METHODS]
    rows = []
    for name, one in KEYWORDS.items():
        typed = f"data.{name}" if name in READING else name
        default = "" if one.default in (None, ()) else f"`{one.default}`"
        rows.append(f"| `{typed}` | {default} | {one.help} |")
    table = "\n".join(["| Option | Default | Meaning |", "| --- | --- | --- |", *rows])
    options = f"## Options\n\nIn Python, leave out `data.`.\n\n{table}\n"
    return "\n".join([OPENING, *sections, options])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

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
CALLS = ("fit", "estimate_shares", "read_log", "draw_survey", "load", "Model")
OPENING = """# Reference

`python scripts/write_reference.py` makes this page from the docstrings. A bad file or option raises
`pse_torch.InputError`, a `ValueError`. A sampler that breaks down raises `pse_torch.SamplingError`.
"""


def section(name: str, call: Any) -> str:
    text, _, options = (inspect.getdoc(call) or "").partition(OPTIONS_HEADING)
    names = re.findall(r"^  (\w+):", options, re.MULTILINE)
    parameters = [] if inspect.isclass(call) else inspect.signature(call).parameters.values()
    own = [
        x.replace(annotation=x.empty)
        for x in parameters
        if x.name not in ("self", "part", "on_read", *names)
    ]
    arguments = (
        "" if inspect.isclass(call) else f"({', '.join([*map(str, own), *['...'] * bool(names)])})"
    )
    listed = (
        "\n\nIt takes every [option](#options)."
        if name == "fit"
        else f"\n\nIts [options](#options): {', '.join(names)}."
    )
    return f"## `{name}{arguments}`\n\n{text}{listed * bool(names)}\n"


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

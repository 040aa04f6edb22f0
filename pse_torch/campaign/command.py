"""What pse-campaign does with its settings."""

from pathlib import Path
from typing import Any

from pse_torch.campaign import words
from pse_torch.campaign.draw import ARMS_FILE, DAYS, PLAN_FILE, draw_from, write_arms
from pse_torch.campaign.measure import measure_from
from pse_torch.campaign.result import LIFT_FILE, LISTS_FILE
from pse_torch.data.sources import load_named
from pse_torch.errors import InputError
from pse_torch.locks import locked, print_warning


def run(settings: dict[str, Any], folder: Path, record: dict[str, str]) -> None:
    """Draw if there are ``users``, and measure if there are ``arms``."""
    if (settings["users"] is None) == (settings["arms"] is None):
        raise InputError(
            "Give users=FILE to draw a control, or else arms=FILE start=DATE to measure a campaign."
        )
    task = _draw if settings["arms"] is None else _measure
    print(f"Wrote {', '.join(task(settings, folder, record))} in {folder}")


def _draw(settings: dict[str, Any], folder: Path, record: dict[str, str]) -> list[str]:
    for name in ("start", "control_arm"):
        if settings[name] is not None:
            raise InputError(f"{name} is for measuring. Leave it out, or give arms=FILE for users.")
    dataset = load_named(settings["data"], compact=True)
    days = DAYS if settings["days"] is None else settings["days"]
    drawn = draw_from(dataset, str(settings["users"]), settings["control"], days, settings["seed"])
    with locked(folder, print_warning):
        write_arms(folder, drawn, record)
    print(words.with_warnings(drawn.attrs), end="")
    return [ARMS_FILE, PLAN_FILE]


def _measure(settings: dict[str, Any], folder: Path, record: dict[str, str]) -> list[str]:
    if settings["start"] is None:
        raise InputError("start is needed. Give the first day of sending, as in start=2024-01-31.")
    if isinstance(settings["control"], str):
        raise InputError("control is for drawing. Name the control's arm with control_arm=NAME.")
    arms = Path(str(settings["arms"])).expanduser()
    if arms.resolve() in [(folder / name).resolve() for name in (LIFT_FILE, LISTS_FILE)]:
        raise InputError(f"{arms} would be replaced by the result. Choose another hydra.run.dir.")
    dataset = load_named(settings["data"], compact=True)
    asked = (settings[name] for name in ("start", "days", "control_arm"))
    result = measure_from(dataset, str(settings["arms"]), *asked)
    with locked(folder, print_warning):
        names = result.write(folder, record)
    print(result.summary())
    return names

"""Draw users to ask about their visits elsewhere, and word the question."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.data.sources import Dataset, load_log
from pse_torch.errors import InputError
from pse_torch.files import together, write_texts
from pse_torch.notices import Notice
from pse_torch.options import FitOptions
from pse_torch.options.checks import count, plain
from pse_torch.reading.names import bare_key, key
from pse_torch.reading.options import Source
from pse_torch.reading.panel import FEW_USERS
from pse_torch.reading.panel_columns import ROLE_NAMES, SPEND_NAMES
from pse_torch.report.csv_text import write_csv
from pse_torch.shares.groups import groupings
from pse_torch.shares.spend import check_amounts

GROUP_FLOOR = 10
ANSWERS = {
    "visits": ("of", "here", "here_of_last_ten"),
    "spend": ("spend_all", "spend_here", "percent_of_spend"),
}
QUESTION = """\
Ask each user, with your own words in the brackets. Do not show them their visits in your log.

  1. From {first} to {last}, how many visits did you make to any [provider like us], including us?
     {visit}
  2. How many of those were with us?

Or, in short:

  Of your last ten visits to any [provider like us], how many were with us?

Put answer 1 under "of" and answer 2 under "here", or the short answer under "here_of_last_ten"
(as in "3 of 6" for someone with fewer than ten). Leave the row empty if there is no answer.
Then give the file as the option panel.
"""
QUESTION_OF_SPEND = """\
Ask each user, with your own words in the brackets. Do not show them their spend in your log.

  1. From {first} to {last}, how much did you spend with any [provider like us], including us?
  2. How much of that was with us?

Or, in short:

  From {first} to {last}, what percent of your spending on [what we sell] was with us?

Put answer 1 under "spend_all" and answer 2 under "spend_here", or the short answer under
"percent_of_spend" (as in "35%"). Leave the row empty if there is no answer.
Then give the file as the option panel, with share_of=spend.
"""


def draw_survey(
    log: Source,
    users: int = 100,
    groups: Sequence[str] | str = (),
    seed: int = 0,
    *,
    share_of: str = "visits",
    **options: Any,
) -> pd.DataFrame:
    """Users drawn at random from the log, with empty columns for their answers.

    ``attrs["question"]`` is what to ask. Filled in, the frame is a ``panel``. With ``groups``,
    users are drawn within each, and given a ``weight``. ``share_of="spend"`` asks about money.
    ``options`` are those of `read_log`.
    """

    def load(columns: Sequence[str]) -> Dataset:
        return load_log(log, {**plain(options), "groups": columns}, compact=True)

    drawn = draw_from(load, users, groups, seed, share_of)
    for message in drawn.attrs["warnings"]:
        warnings.warn(message, stacklevel=2)
    return drawn


def draw_from(
    load: Callable[[Sequence[str]], Dataset],
    users: int,
    groups: Sequence[str] | str,
    seed: int,
    share_of: str = "visits",
) -> pd.DataFrame:
    """`draw_survey`, where ``load`` reads the log with some per-user columns."""
    users, seed = count("users", users), count("seed", seed, least=0)
    # Checked, and without "visits", which is no column.
    names = FitOptions(groups=groups, share_of=share_of).groups
    roles = [*ROLE_NAMES.values(), *SPEND_NAMES.values()]
    reserved = {key(name) for role in roles for name in role}
    for name in (name for name in names if bare_key(name) in reserved):
        raise InputError(f"groups={name} would be read back as an answer. Rename that column.")
    dataset = load(names)
    if share_of == "spend":
        check_amounts(dataset)
    ids = dataset.timeline.ids
    columns, notes = dataset.columns(list(names), "column")
    _, by_visits, *by_columns = groupings(dataset.timeline.visits, columns).values()
    crossed = [by_visits] * ("visits" in np.ravel(groups).tolist()) + by_columns
    strata = np.zeros(len(ids), int)
    for grouping in crossed:
        strata = pd.factorize(strata * len(grouping.labels) + grouping.codes)[0]
    sizes = np.bincount(strata)
    quotas = allocate(sizes, min(users, len(ids)))

    # The first few of each group in a shuffled list are a random sample of it.
    random = np.random.default_rng(seed)
    order = random.permutation(len(ids))
    place_in_group = pd.Series(order).groupby(strata[order]).cumcount().to_numpy()
    chosen = random.permutation(order[place_in_group < quotas[strata[order]]])
    drawn = pd.DataFrame({"user_id": ids[chosen]})
    for name, grouping in zip(names, by_columns, strict=True):
        drawn[name] = np.array(grouping.labels)[grouping.codes[chosen]]
    if crossed:
        drawn["weight"] = (sizes / quotas * len(chosen) / len(ids))[strata[chosen]]
    in_all, here, in_short = ANSWERS[share_of]
    drawn[in_all] = drawn[here] = np.nan
    drawn[in_short] = None  # it may also take text, such as "3 of 6"

    if users > len(ids):
        notes.append(
            Notice(
                "all_users_drawn",
                f"The log has only {len(ids):,} users, so all of them were drawn.",
            )
        )
    elif users < FEW_USERS:
        notes.append(
            Notice("small_survey", f"{users} answers will leave the level uncertain. Aim for 100.")
        )
    question = _question(dataset, QUESTION_OF_SPEND if share_of == "spend" else QUESTION)
    drawn.attrs = {"question": question, "warnings": [*dataset.record.warnings, *notes]}
    return drawn


def allocate(sizes: np.ndarray, users: int) -> np.ndarray:
    """How many to draw from each group: in proportion to its size, above a floor."""
    if len(sizes) > users:
        raise InputError(
            f"groups makes {len(sizes):,} groups, and {users:,} users cannot cover them. Raise "
            "users, or name fewer or coarser columns."
        )
    # Floors take at most half of the sample, so that weights stay under about 2.
    quotas = np.minimum(sizes, np.clip(users // (2 * len(sizes)), 1, GROUP_FLOOR))
    for _ in range(users - quotas.sum()):  # Webster's method
        quotas[np.argmax(np.where(quotas < sizes, sizes / (quotas + 0.5), 0))] += 1
    return quotas


def _question(dataset: Dataset, template: str) -> str:
    record, times = dataset.record, dataset.visits["timestamp"]
    # A weekly or monthly visit is dated at the start of its period.
    rest = {"week": pd.Timedelta(days=6), "month": pd.offsets.MonthEnd(0)}.get(record.visit)
    ends = record.start or times.min(), record.end or times.max() + (rest or pd.Timedelta(0))
    first, last = (f"{day.day} {day:%B %Y}" for day in map(pd.Timestamp, ends))
    visit = f"Count all that you did with one provider in one {record.visit} as one visit."
    if record.visit == "event":
        visit = "Count every [order or use] as one visit."
    elif record.visit not in ("day", "week", "month"):
        visit = f"Count a new visit after any pause of more than {record.visit}."
    return template.format(first=first, last=last, visit=visit)


def write_survey(folder: Path, drawn: pd.DataFrame, record: dict[str, str] | None = None) -> None:
    """Write survey.csv, question.txt and the files of ``record``, all or none."""
    if (folder / "survey.csv").exists():
        raise InputError(
            f"{folder / 'survey.csv'} exists, and may hold answers. Move it, or choose another "
            "hydra.run.dir."
        )
    with together(folder) as scratch:
        write_texts(scratch, record or {})
        scratch("question.txt").write_text(drawn.attrs["question"], "utf-8")
        write_csv(scratch("survey.csv"), drawn)

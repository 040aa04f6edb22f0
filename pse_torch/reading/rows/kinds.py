"""Point out rows that a status, a type or a flag says are no sales. The analyst decides."""

import re
import shlex
from typing import Any

import numpy as np
import pandas as pd

from pse_torch.notices import Notice
from pse_torch.reading.layout import Table, counted
from pse_torch.reading.options import ReadOptions
from pse_torch.reading.rows.clues import Clues, Labels

_FELL_THROUGH = (
    r"fail|cancel|void|declin|denied|reject|expired|abandon|unpaid|revers|refunded|chargeback"
    r"|charged.back|draft|trash|fraud|incomplete|requires.payment|storn|annul|fehlgeschlagen"
    r"|\blost\b"
)
_NOT_YET = r"\b(?:(?:pre ?)?auth(?:ori[sz]|\b)|uncaptured|pending|quot[ea]|estimate|pro ?forma)"
_NO_SPEND = (
    r"\b(?:(?:page)?view|click|impression|cart\b|wish|add\b|begin|start|(?:sub)?total|summary|memo"
    r"|header|payout|withdraw|fees?\b|hold\b)"
)
_SALE = r"\b(?:sales?|sold|purchased?|buy|order|payment|invoice|charge|captured?|rechnung)\b"
# How a sale was made, or undone, which makes it no other kind of row.
_MANNER = r"online|store|web|\bpos\b|card|cash|subscri|renew|recurr|refund|return|credit|^$"
_BILL, _SETTLEMENT = r"invoice|rechnung|factur|^sale$|^order$", r"payment|zahlung|paiement|pago"
_NAMES_A_KIND = re.compile(r"(?i)trans|txn|event|record|row|line|entry|doc|beleg")
_OFF = r"(?:0(?:\.0+)?|false|no|[fn])"
# Dates that stand for none.
_NEVER = r"(?:^|^\d\d?[-/.]\d\d?[-/.])(?:0001|1753|1899|1900|1970|9999)\b"
_FEW, _SHOWN = 50, 8


def kind_warnings(
    labels_at: Labels,
    clues: Clues,
    kept: np.ndarray,
    amounts: np.ndarray | None,
    table: Table,
    options: ReadOptions,
) -> list[Notice]:
    """One warning, with each such column's values and the one `data.where` that settles all."""
    where, sentences, before = dict(options.where or {}), [], int(kept.sum())
    for position, role in clues.telling.items():
        (codes, labels), name = labels_at(position), table.header[position]
        if not _doubtful(
            role, name, labels, np.ones(len(labels), bool), np.zeros(len(labels))
        ).any():
            continue  # the usual case, which so costs no pass over the rows
        weights = None if amounts is None else np.nan_to_num(amounts[kept], posinf=0, neginf=0)
        found = pd.DataFrame({"rows": np.bincount(codes[kept], minlength=len(labels))})
        found["money"] = 0 if weights is None else np.bincount(codes[kept], weights, len(labels))
        found = found.groupby(labels).sum().query("rows > 0")
        found = found[(found.index != "") | (found["money"] != 0)]  # an order's further lines
        found = found.sort_values("rows", ascending=False, kind="stable")
        doubtful = _doubtful(
            role,
            name,
            found.index.to_series(),
            found["money"].to_numpy() != 0,
            found["rows"].to_numpy(),
        )
        if not doubtful.any() or (doubtful.all() and role == "kind"):
            continue
        values = list(found.index[doubtful][:_FEW])
        kept = kept & ~labels.isin(found.index[doubtful]).to_numpy()[codes]
        if role == "unless" and found.index[doubtful].str.len().max() > len("false"):  # times
            empty = [""] if (labels == "").any() else []
            where[name] = [*empty, *filter(None, found.index[~doubtful])]
            found = found.groupby(np.where(doubtful, "filled", "empty")).sum()
        else:
            where[name] = {"not": values}
            found = pd.concat([found[~doubtful][: _SHOWN // 2], found[doubtful]])
        listing = ", ".join(
            f"{label[:40]!r} ({counted(rows, 'row')}{f', {money:,.2f}' * (amounts is not None)})"
            for label, rows, money in found[:_SHOWN].itertuples()
        )
        sentences.append(f"{name!r} has {listing}{', ...' * (len(found) > _SHOWN)}.")
    if not sentences:
        return []
    remedy = "No row seems to be a sale: check the export."
    if kept.any():
        gone = f"{before - int(kept.sum()):,} of {before:,} rows"
        remedy = f"To leave out those that seem not to be ({gone}), set {_as_typed(where)}."
    finding = "Rows that may not be sales were counted as visits."
    return [Notice.for_director("doubtful_sales", finding, " ".join([*sentences, remedy]))]


def _doubtful(
    role: str, name: str, labels: pd.Series, has_money: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Mask the labels, commonest first, that seem to be of no sale. Roles are as in `Clues`."""
    words = labels.str.replace(r"([a-z])([A-Z])", r"\1 \2", regex=True).str.lower()
    words = words.str.replace("_", " ")

    def has(pattern: str) -> np.ndarray:
        return words.str.contains(pattern).to_numpy()

    if role == "only if":
        return has(f"^{_OFF}$")
    if role == "unless":
        return has("[1-9]|^(?:true|yes|[ty])$") & ~has(_NEVER)
    failed = has(f"{_FELL_THROUGH}|{_NOT_YET}") & ~has("partial")
    if role == "status":
        return has(".") & ~has(r"\bwon\b") if has(r"\bwon\b").any() else failed
    # A view is a visit like any other, until its price is added to the sales.
    others = failed | (has(_NO_SPEND) & ~has("credit memo"))
    settles = has(_SETTLEMENT) & ~has(_BILL) & has(_BILL).any()
    unknown = ~(others | has(_SALE) | has(_MANNER)) & has_money & (len(labels) <= _FEW)
    if (sales := has(_SALE) & ~others & has_money).any():
        # A label that outnumbers every known sale is the firm's own word for one.
        unknown &= rows <= rows[sales].sum()
    else:
        is_plain = _NAMES_A_KIND.search(name) and not (has(_MANNER) & has_money).any()
        unknown &= (np.cumsum(unknown) > 1) & bool(is_plain)
    return (others & has_money) | settles | unknown


def _as_typed(where: dict[str, Any]) -> str:
    """The option in Hydra's grammar, quoted for a shell."""

    def written(rule: Any) -> str:
        if isinstance(rule, dict):
            pairs = ((re.sub(r"\W+", "_", key).strip("_"), part) for key, part in rule.items())
            return "{" + ",".join(f"{key}:{written(part)}" for key, part in pairs) + "}"
        if isinstance(rule, list):
            return f"[{','.join(map(written, rule))}]"
        is_bare = re.fullmatch(r"(?!(?i:null|nan|inf)$)[a-zA-Z_-]*", rule)
        return (rule or "null") if is_bare else '"' + rule.replace('"', r"\"") + '"'

    return shlex.quote(f"data.where={written(where)}")

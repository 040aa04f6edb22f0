"""What a run has to say beside its figures. Code goes by a notice's code, never by its words."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any, Self

# Where two notices would pull one option opposite ways, only the first gives its advice. Those
# that it overrules must have a brief.
OVERRULES = {
    "quiet_start": ("part_period_at_start",),
    "quiet_end": ("part_period_at_end", "quiet_before_end", "no_season"),
    "quiet_stretch": ("part_period_at_start", "part_period_at_end", "quiet_before_end"),
    "only_recent_users": ("part_period_at_start", "long_horizon"),
    "closed_season": ("no_season",),
}


class Audience(StrEnum):
    DIRECTOR = "director"  # at the top of the report, as well as wherever the analyst reads
    ANALYST = "analyst"


class Notice(str):
    """A warning. It is its own text, since users hold warnings as lists of sentences.

    ``code`` names its kind, such as ``quiet_end``. ``brief`` is what a director reads, in words
    that name no option, and is empty where the notice is for the analyst alone.
    """

    code: str
    brief: str

    def __new__(cls, code: str, text: str, brief: str = "") -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.brief = code, brief
        return notice

    @classmethod
    def for_director(cls, code: str, finding: str, advice: str = "") -> Self:
        """A director reads the ``finding``, and the analyst the ``advice`` after it too."""
        return cls(code, f"{finding} {advice}".rstrip(), finding)

    @property
    def text(self) -> str:
        return str(self)

    @property
    def audience(self) -> Audience:
        return Audience.DIRECTOR if self.brief else Audience.ANALYST

    def about(self, subject: str) -> "Notice":
        """The same, said of one part of the log."""
        brief = f"In {subject}: {self.brief}" if self.brief else ""
        return Notice(self.code, f"In {subject}: {self}", brief)

    def to_dict(self) -> dict[str, str]:
        """As in metrics.json and in a saved model."""
        audience = self.audience.value
        return {"code": self.code, "text": self.text, "audience": audience, "brief": self.brief}

    @classmethod
    def from_dict(cls, saved: dict[str, str]) -> Self:
        return cls(saved["code"], saved["text"], saved["brief"])

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.code, self.text, self.brief)


def without(notices: Iterable[Notice], *codes: str) -> list[Notice]:
    return [notice for notice in notices if notice.code not in codes]


def with_agreeing_advice(notices: Sequence[Notice]) -> list[Notice]:
    """The same findings, less any advice that another's would undo."""
    overruled = {code for notice in notices for code in OVERRULES.get(notice.code, ())}
    return [Notice.for_director(x.code, x.brief) if x.code in overruled else x for x in notices]

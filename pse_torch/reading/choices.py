"""What the reader decided from the rows it saw, so that readers of other rows can compare."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pse_torch.notices import Notice


@dataclass
class Choices:
    """Each is filed under the option that would settle it, or else under a few words."""

    made: list[tuple[str, object]] = field(default_factory=list)
    unsure: list[str] = field(default_factory=list)
    general: list[Notice] = field(default_factory=list)  # warnings that count no rows

    def chose(self, topic: str, outcome: object) -> None:
        """A choice that all the rows together would give too, if every portion of them does."""
        self.made.append((topic, outcome))

    def needs_all_rows(self, topic: str) -> None:
        """A choice that compares users, or neighbouring rows, so no portion can make it."""
        self.unsure.append(topic)


def disputed(portions: Sequence[Choices]) -> list[str]:
    """The topics on which these portions of a log may not have been read as the whole would be."""
    topics = [topic for choices in portions for topic in choices.unsure]
    for topic in dict.fromkeys(topic for choices in portions for topic, _ in choices.made):
        first, *others = ([made for made in one.made if made[0] == topic] for one in portions)
        topics += [topic] * any(other != first for other in others)
    return list(dict.fromkeys(topics))

"""Share in each product category. ``data.category_column`` asks for it."""

from dataclasses import dataclass

from pse_torch.options.checks import table
from pse_torch.reading.options import Source
from pse_torch.signatures import option


@dataclass
class CategoryOptions:
    """See docs/breakdowns.md."""

    category_evidence: Source | None = option(
        None,
        help="A file of evidence for each product category.",
        check=table,
        scoring=True,
        file=True,
    )

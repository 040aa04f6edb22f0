"""A web page's table, as many an ".xls" download is, rewritten as CSV."""

import csv
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

from pse_torch.errors import InputError
from pse_torch.reading.files import File, buffer_of, open_text

# A table below a heading, or below up to three lines of bare text. A CSV cell's markup is neither.
_UNDER_A_HEADING = re.compile(
    r"(?is)\s*+(?:<(?:h\d|p|div|span|b|strong|font|center|title|style)\b.*?"
    r"|[^<\n]*(?:<br|<h\d).*?|(?:[^<\"\s][^<\"\n]*\n\s*){1,3}|[^<\"\n]*)"
    r"<table\b[^>]*>\s*<(?:tr|thead|tbody|caption|col)"
)


class _Cells(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self.in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self.in_cell = True
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        self.in_cell &= tag not in ("td", "th", "tr", "table")

    def handle_data(self, data: str) -> None:
        if self.in_cell:
            self.rows[-1][-1] += data


def html_as_csv(file: File, encoding: str, head: str) -> File | None:
    """None if it is no markup. Merged cells leave a row short, so it is refused like any other."""
    if not re.match(r"\s*<(?:[?!]|[^<>]*>\s*<)", head) and not _UNDER_A_HEADING.match(head):
        return None
    if "<Workbook" in head or not re.search(r"(?i)<(?:!doctype html|html|table|style)\b", head):
        raise InputError(f"{file.name} is XML, and is not read. Save it from Excel as xlsx or CSV.")
    page, out = _Cells(), io.StringIO()
    with open_text(file, encoding) as text:
        page.feed(source := text.read().replace("<![", "<!"))  # the parser asserts on odd ones
    if not page.rows or source.lower().count("<table") > source.lower().count("</table"):
        raise InputError(f"{file.name} is a web page (HTML) with no whole table. Export it as CSV.")
    csv.writer(out).writerows([" ".join(cell.split()) for cell in row] for row in page.rows)
    return replace(file, name=f"{file.name} (HTML)", content=buffer_of([out.getvalue().encode()]))

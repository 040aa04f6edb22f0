"""Find a text file's encoding."""

import codecs
import re
from typing import NamedTuple

import charset_normalizer

from pse_torch.errors import InputError
from pse_torch.notices import Notice
from pse_torch.reading.files import BLOCK_BYTES, File, open_bytes, open_text
from pse_torch.reading.layout import HEAD_ROWS, check_size
from pse_torch.reading.options import ReadOptions

_MARKS = {  # UTF-32's mark starts with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1257)), "cp932", "cp949", "gbk", "cp950"]


class Text(NamedTuple):
    encoding: str
    tail: str  # the last characters, where a footer would be
    warnings: list[Notice]


def survey_text(file: File, options: ReadOptions) -> Text:
    """Find the encoding, in a quick pass that also meets damage and excess size early."""
    encoding = _declared_encoding(file.head, options)
    try:
        return Text(encoding or "utf-8", _scan(file, encoding or "utf-8", options.max_rows), [])
    except UnicodeDecodeError:
        if encoding:
            raise
    encoding = _guess_code_page(file)
    warning = Notice(
        "encoding_guessed",
        f"{file.name} is not UTF-8 and was read as {encoding}. If letters look wrong, save it "
        "as UTF-8 or, for the log, set data.encoding.",
    )
    return Text(encoding, _scan(file, encoding, options.max_rows), [warning])


def _declared_encoding(head: bytes, options: ReadOptions) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if options.encoding:
        return codecs.lookup(options.encoding).name
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    return None


def _scan(file: File, encoding: str, max_rows: int) -> str:
    lines, size, tail = 0, 0, ""
    is_packed = file.packing is not None
    with open_text(file, encoding) as stream:
        while block := stream.read(BLOCK_BYTES):
            if "\0" in block:
                raise InputError(
                    f"{file.name} is damaged, or is not a table: it holds zero bytes. Export it "
                    "again as CSV, Parquet, JSON Lines or xlsx."
                )
            size += len(block) * is_packed
            file.allowance.check(size)
            lines += block.count("\n")
            check_size(file.name, lines - HEAD_ROWS, max_rows)
            tail = (tail + block[-50_000:])[-50_000:]
    file.allowance.spend(size)
    last_line = tail[-10_000:].rpartition("\n")[2]
    if last_line.count('"') % 2 and re.search(r'[,;\t|]"[^",;\t|\r][^"\r]*$', last_line):
        raise InputError(
            f"{file.name} is damaged or cut short: line {lines + 1} ends inside quotes. Export or "
            "copy it again."
        )
    return tail


def _guess_code_page(file: File) -> str:
    sample: list[bytes] = []
    size = 0
    with open_bytes(file) as stream:
        while len(sample) < 1000 and (block := stream.read(BLOCK_BYTES)):
            size += len(block) * (file.packing is not None)
            file.allowance.check(size)
            if not block.isascii():
                sample += [line for line in block.splitlines() if not line.isascii()]
    in_utf8 = [line.decode(errors="ignore").encode() == line for line in sample]
    if sum(in_utf8) >= len(sample) / 2:
        # One code page for the whole file would garble the UTF-8 lines, and could split users.
        odd = next((line for line, fits in zip(sample, in_utf8, strict=True) if not fits), b"")
        raise InputError(
            f"{file.name} mixes UTF-8 with other bytes, as in {odd[:80]!r}. Save it again as "
            "UTF-8 or, for the log, set data.encoding."
        )
    text = b"\n".join(sample[:1000])[:BLOCK_BYTES]
    matches = charset_normalizer.from_bytes(text, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # Latin code pages cannot be told apart from a few accents; the Western one is commonest.
    if best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos + 0.05
        for match in matches
    ):
        return "cp1252"
    return best.encoding

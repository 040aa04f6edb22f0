"""Which cells an .xlsx shows as percentages. calamine gives 40% as 0.4, and no format."""

import re
import zipfile
from xml.etree.ElementTree import ParseError, fromstring

from pse_torch.reading.files import File

_BUILT_IN = {"9": "0%", "10": "0.00%"}


def percent_cells(file: File, sheet: str) -> list[str]:
    """Their places, such as `B3`. There are none in a workbook of another kind."""
    try:
        with file.raw() as stream, zipfile.ZipFile(stream) as archive:

            def tags(member: str, path: str) -> list[dict[str, str]]:
                found = fromstring(archive.read(f"xl/{member}")).iterfind(path)
                return [{k.rpartition("}")[2]: v for k, v in tag.items()} for tag in found]

            custom = tags("styles.xml", "{*}numFmts/*")
            codes = _BUILT_IN | {tag["numFmtId"]: tag["formatCode"] for tag in custom}
            styles = {
                str(number)
                for number, tag in enumerate(tags("styles.xml", "{*}cellXfs/*"))
                # A sign that is quoted or escaped is only shown, and multiplies nothing.
                if "%" in re.sub(r'"[^"]*"|\\.', "", codes.get(tag.get("numFmtId", ""), ""))
            }
            links = {tag["name"]: tag["id"] for tag in tags("workbook.xml", "{*}sheets/*")}
            paths = {tag["Id"]: tag["Target"] for tag in tags("_rels/workbook.xml.rels", "*")}
            cells = tags(paths[links[sheet]].removeprefix("/xl/"), ".//{*}c") if styles else []
            return [tag["r"] for tag in cells if tag.get("s", "0") in styles]
    except (KeyError, ParseError, zipfile.BadZipFile):
        return []

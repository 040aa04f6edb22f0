"""The manual's Python examples run, and it names every option."""

import doctest
import re
import runpy
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", sorted(name for name, text in PAGES.items() if ">>>" in text))
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("orders.csv").write_text(re.search(r"```csv\n(.*?)```", PAGES["input.md"], re.S)[1])
    Path("users.csv").write_text("user_id,pse\n007,0.5\n")
    examples = doctest.DocTestParser().get_doctest(PAGES[name], {}, name, name, 0)
    with pd.option_context("display.width", 200, "display.max_columns", 20):
        failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(
            examples
        )
    assert attempted and not failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("conf/**/*.yaml")), ids=lambda path: path.stem)
def test_every_option_is_documented(path):
    config = OmegaConf.to_container(OmegaConf.load(path))
    nested = config.pop("calibration", ())
    names = {*config, *nested} - {"defaults", "hydra", "name"}
    manual = "".join(PAGES.values())
    assert not [name for name in names if not re.search(rf"[`.]{name}[`=]", manual)]


def test_the_reference_is_up_to_date():
    assert (
        runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["page"]()
        == PAGES["reference.md"]
    )


def test_links_lead_somewhere():
    for text in PAGES.values():
        for page, anchor in re.findall(r"\]\((?:docs/)?(\w+\.md)(?:#([^)]*))?\)", text):
            headings = re.findall(r"^#+ (.*)", PAGES[page], re.MULTILINE)
            slugs = [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
            assert not anchor or anchor in slugs, (page, anchor)

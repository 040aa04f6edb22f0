"""The manual's Python examples run, and it names every option."""

import doctest
import re
from pathlib import Path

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
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("conf/**/*.yaml")), ids=lambda path: path.stem)
def test_every_option_is_documented(path):
    config = OmegaConf.to_container(OmegaConf.load(path))
    nested = config.pop("calibration", ())
    names = {*config, *nested} - {"defaults", "hydra", "name"}
    manual = "".join(PAGES.values())
    assert not [name for name in names if not re.search(rf"[`.]{name}[`=]", manual)]

"""Every config composes, and says what the Python defaults say."""

import tomllib
from dataclasses import fields
from pathlib import Path

import pytest
from hydra import compose, initialize_config_module
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from pse_torch.errors import InputError
from pse_torch.files import together
from pse_torch.options import FitOptions
from pse_torch.reading.options import ReadOptions

CONF = Path(__file__).parents[2] / "conf"
CHOICES = [(path.parent.name, path.stem) for path in sorted(CONF.glob("*/*.yaml"))]


def built(*overrides):
    with initialize_config_module("pse_torch.conf", version_base="1.3"):
        settings = OmegaConf.to_container(compose("train", list(overrides)), resolve=True)
    del settings["progress"]
    return settings.pop("data"), FitOptions.from_config(settings)


@pytest.mark.parametrize(("group", "name"), [c for c in CHOICES if c[0] != "experiment"])
def test_a_config_equals_its_python_preset(group, name):
    data, options = built(f"{group}={name}")
    assert options == FitOptions(**({} if group == "data" else {group: name}))
    reading = {item.name: data[item.name] for item in fields(ReadOptions)}
    found = ReadOptions(**{k: v for k, v in reading.items() if v is not None})
    assert found.firm == ("103",) if name == "journey_brands" else found == ReadOptions()


@pytest.mark.parametrize("name", [name for group, name in CHOICES if group == "experiment"])
def test_experiments_use_four_visits_and_no_calibration(name):
    data, options = built(f"+experiment={name}", "pse_agg=0.3")
    assert (data["min_visits"], options.calibrate) == (4, False)
    assert options.model.name == ("paper" if name == "paper" else "default")


def test_a_fit_gives_a_kept_option_its_default_where_it_is_null():
    _, options = built("horizon=null", "discount=0")
    assert (options.horizon, options.discount) == (90, 0)


def test_the_paper_experiment_sweeps_the_whole_grid():
    with initialize_config_module("pse_torch.conf", version_base="1.3"):
        grid = compose(
            "train", ["+experiment=paper"], return_hydra_config=True
        ).hydra.sweeper.params
    overrides = OverridesParser.create().parse_overrides([f"{k}={v}" for k, v in grid.items()])
    assert {item.key_or_group: item.value().list for item in overrides} == {
        "suppression": [0, 0.6, [0.55, 0.75]],
        "sampler": ["mcmc", "sgld_paper"],
        "iet": ["erlang2", "erlang1"],
        "g2": [True, False],
    }


def test_a_failed_write_leaves_the_old_results_whole(tmp_path):
    (tmp_path / "users.csv").write_text("old")
    with pytest.raises(InputError, match="No space"), together(tmp_path) as scratch:
        scratch("users.csv").write_text("new")
        raise OSError(28, "No space left on device")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"users.csv": "old"}


def test_an_installed_copy_has_every_folder_and_data_file():
    root = CONF.parent
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    for path in (root / "pse_torch").rglob("*.*"):
        package = ".".join(path.parent.relative_to(root).parts)
        if path.suffix != ".pyc":
            assert package in listed["packages"]
            assert any(map(path.match, ["*.py", *listed["package-data"].get(package, [])])), path

"""However a password is given, the commands use it, and neither show nor store it."""

import os
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

ENCODED, PASSWORD, TELLTALE = "Zq7%40x%2FKw9%3FVt3", "Zq7@x/Kw9?Vt3", "Kw9"
QUERY = "data.query=SELECT user_id, timestamp FROM visits WHERE 'a' IN ('a', 'b') AND 1 = 1"
BY_OPTIONS = "hydra.sweep.subdir=${hydra.job.override_dirname}"


@pytest.fixture(scope="module")
def url(postgres, small):
    small.log.to_sql("visits", sa.create_engine(postgres, poolclass=sa.NullPool), index=False)
    return postgres


def check_clean(folder, *outputs):
    for done in outputs:
        assert TELLTALE not in done.stdout + done.stderr
    for path in folder.rglob("*"):
        assert TELLTALE not in str(path)
        if path.is_file() and path.suffix not in (".pt", ".ckpt"):
            assert f"{TELLTALE}%".encode() not in path.read_bytes(), path
            assert f"{TELLTALE}?".encode() not in path.read_bytes(), path
        elif path.is_file():
            with zipfile.ZipFile(path) as saved:
                assert not any(b"Zq7" in saved.read(x) for x in saved.namelist() if ".pkl" in x)
    assert not [name for name in os.environ if name.startswith("PSE_STAND_IN")]


def test_a_fit_and_a_score(call, url, tmp_path, small):
    data = [f"data.path={url}", QUERY]
    features = "data.features_query=SELECT DISTINCT user_id, loyalty FROM visits"
    quick = ["sampler.steps=12", "sampler.chains=2", "backtests=0", "horizon=7"]
    outputs = [
        call("train", *data, features, *quick, "hydra.run.dir=fit"),
        call("score", *data, features, "model_path=fit/model.pt", "hydra.run.dir=scored"),
    ]
    assert len(pd.read_csv(tmp_path / "scored" / "users.csv")) == small.log["user_id"].nunique()
    assert "analyst:***" in (tmp_path / "fit" / ".hydra" / "config.yaml").read_text()
    assert list(tmp_path.glob("fit/events.out*")) and list(tmp_path.glob("fit/*.ckpt"))
    check_clean(tmp_path, *outputs)


@pytest.mark.parametrize("way", ["typed", "parameter", "part", "whole", "env_set", "yaml"])
def test_a_sweep_with_folders_named_by_its_options(call, url, tmp_path_factory, monkeypatch, way):
    bare, conf = url.replace(f":{ENCODED}", ""), tmp_path_factory.mktemp("conf")
    monkeypatch.setenv("SECRET", PASSWORD)
    monkeypatch.setenv("DATABASE_URL", url)
    (conf / "data").mkdir()
    (conf / "data" / "shop.yaml").write_text(f"defaults: [file, _self_]\npath: {url}\n")
    given = {
        "typed": [f"data.path={url.replace(ENCODED, PASSWORD)},{url.replace('ql:', ':')}"],
        "parameter": [f"data.path={bare}?password={ENCODED}"],
        "part": [f"data.path={url.replace(ENCODED, '${oc.env:SECRET}')}"],
        "whole": ["data.path=${oc.env:DATABASE_URL}"],
        "env_set": [f"data.path={bare}", f"+hydra.job.env_set.PGPASSWORD='{PASSWORD}'"],
        "yaml": ["data=shop", "--config-dir", str(conf)],
    }[way]
    line = [QUERY, "hydra.output_subdir=.hydra", "hydra.sweep.dir=sweep", BY_OPTIONS, *given]
    if way == "whole":
        outputs = [call("train", "-m", "sampler=none", *line), call("evaluate", "sweep=sweep")]
    else:  # the quickest command that reads a log
        outputs = [call("survey", "-m", "users=10", *line)]
    if way in ("part", "yaml"):
        outputs.append(call("survey", "--cfg", "job", "--resolve", *line))
    assert Path("sweep/multirun.yaml").exists() and list(Path("sweep").rglob("*.csv"))
    check_clean(Path.cwd(), *outputs)


@pytest.mark.parametrize(
    "typed",
    ["{url}", "data.pth={url}", "data.path='{url}", "data.path={url}x", "calendar={url}"],
)
def test_a_mistake(call, url, tmp_path, typed):
    first = "data.users=60" if typed.startswith("calendar") else QUERY
    done = call("train", first, typed.format(url=url), fails=True)
    assert done.stderr.startswith("Error: ") and "\n" not in done.stderr
    check_clean(tmp_path, done)

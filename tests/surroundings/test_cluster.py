"""A run inside a scheduler's job."""

import os
import shutil

import pandas as pd
import pytest
from pytorch_lightning.utilities import rank_zero_only

from pse_torch import InputError
from pse_torch.inference.engine import make_trainer
from pse_torch.options import TrainerOptions

SECOND_TASK = "SLURM_NTASKS=2 SLURM_NTASKS_PER_NODE=2 SLURM_PROCID=1 SLURM_LOCALID=1 SLURM_NODEID=0"


@pytest.fixture
def job(monkeypatch):
    def enter(variables, rank=0):
        for variable in ["SLURM_JOB_ID=1", *variables.split()]:
            monkeypatch.setenv(*variable.split("="))
        monkeypatch.setattr(rank_zero_only, "rank", rank)  # as Lightning's import would have

    return enter


@pytest.mark.parametrize(
    ("variables", "rank"),
    [(SECOND_TASK, 1), ("SLURM_NTASKS=4 SLURM_PROCID=0", 0), ("RANK=3 WORLD_SIZE=4", 3)],
)
def test_a_lone_process_writes_its_results_in_any_job(
    job, variables, rank, tiny, usual, quick_fit, no_figures, tmp_path
):
    job(variables, rank)
    before = dict(os.environ)
    model = quick_fit(tiny, pse_agg=0.3, run_dir=tmp_path)
    assert len(pd.read_csv(tmp_path / "users.csv")) == len(usual.users)
    pd.testing.assert_frame_equal(model.score(tiny), usual.users)
    assert rank_zero_only.rank == rank and before.items() <= os.environ.items()


def test_another_jobs_checkpoint_is_not_taken_up(
    job, tiny, usual, quick_fit, no_figures, tmp_path, monkeypatch
):
    quick_fit(tiny, seed=5, run_dir=tmp_path / "other")
    shutil.copy(tmp_path / "other" / "checkpoint.ckpt", tmp_path / "hpc_ckpt_1.ckpt")
    monkeypatch.chdir(tmp_path)
    job("SLURM_NTASKS=1 SLURM_PROCID=0")
    pd.testing.assert_frame_equal(quick_fit(tiny, pse_agg=0.3).users, usual.users)


@pytest.mark.parametrize(
    ("variables", "rank", "started"),
    [
        (f"{SECOND_TASK} SLURM_STEP_NUM_TASKS=2", 1, True),  # by srun
        ("SLURM_NTASKS=2 SLURM_NTASKS_PER_NODE=2 SLURM_PROCID=0", 0, False),  # a batch script
        ("SLURM_NTASKS=1 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1", 0, False),
    ],
)
def test_a_run_starts_its_own_processes_unless_srun_has(job, variables, rank, started):
    job(variables)
    trainer = make_trainer(TrainerOptions(devices=2))
    assert (trainer.global_rank, trainer.world_size) == (rank, 2)
    assert trainer.strategy.cluster_environment.creates_processes_externally is started


@pytest.mark.parametrize(
    ("variables", "nodes", "message"),
    [
        (f"{SECOND_TASK} SLURM_STEP_NUM_TASKS=2", 2, "--nodes=2 --ntasks-per-node=2"),
        ("", 2, "needs MASTER_ADDR, MASTER_PORT and NODE_RANK"),
    ],
)
def test_processes_that_could_never_meet_are_refused(job, variables, nodes, message):
    job(variables)
    with pytest.raises(InputError, match=message):
        make_trainer(TrainerOptions(devices=2, num_nodes=nodes))

# docs/options.md explains every option.
defaults:
  - data: demo
  - model: default
  - sampler: sgld
  - trainer: default
  - analysis
  - _self_
  - override hydra/job_logging: disabled

iet: erlang2
g2: false
suppression: 0
seed: 0

nominal_agg: null
calibrate: null
calibration:  # null takes the learned value: docs/evidence.md
  basis: auto
  visits_slope: null
  gap_slope: null
  basket_slope: null
  basket_spread_slope: null
  rule: auto
  concentration: null
  pooled_shift: null
  shrinkage: null
  timing_margin: null

holdout: 0
season: auto
# Null would do the same. With these, --help shows the defaults.
horizon: 90
discount: 0.1

precision: 32
resume: true

hydra:
  job:
    name: train
  output_subdir: null  # the command writes .hydra itself, with the results that it describes
  run:
    dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweep/${now:%Y-%m-%d_%H-%M-%S_%f}
  callbacks:
    sweeping:
      _target_: pse_torch.overrides.Sweeping
  help:
    app_name: pse-train

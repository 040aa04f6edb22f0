# docs/options.md explains every option.
defaults:
  - data: demo
  - model: default
  - sampler: sgld
  - trainer: default
  - _self_
  - override hydra/job_logging: disabled

iet: erlang2
g2: false
suppression: 0
seed: 0

pse_agg: null
pse_agg_kind: mean
nominal_agg: null
panel: null
calibrate: null
calibration:  # learned on five logs: docs/evidence.md
  basis: auto
  visits_slope: 0.3
  gap_slope: -0.39
  basket_slope: 0.26
  basket_spread_slope: -0.79
  concentration: 2.8
  pooled_shift: 0.84
  shrinkage: 100.0
  timing_margin: 2.9

precision: 32
resume: true
progress: true

hydra:
  job:
    name: train
  run:
    dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweep/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    app_name: pse-train

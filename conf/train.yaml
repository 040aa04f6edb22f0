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
panel_columns: null
panel_scale: null
category_rate: null
category_rate_days: 365
market_buyers: null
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

groups: []
period: null
market_index: null
category_evidence: null
horizon: 90
holdout: 0
calendar: null
season: auto
discount: 0.1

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
  callbacks:
    sweeping:
      _target_: pse_torch.overrides.Sweeping
  help:
    app_name: pse-train

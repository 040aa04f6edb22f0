defaults:
  - data: file
  - trainer: default
  - _self_
  - override hydra/job_logging: disabled

model_path: ???
data:
  path: ???
pse_agg: null
pse_agg_kind: mean
panel: null
panel_columns: null
panel_scale: null
category_rate: null
category_rate_days: 365
market_buyers: null
groups: []
period: null
market_index: null
category_evidence: null
horizon: null  # the fit's
calendar: null
discount: null  # the fit's
progress: true

hydra:
  job:
    name: score
  output_subdir: .hydra-score  # so that it never overwrites a fit's record
  run:
    dir: outputs/score/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/score/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    app_name: pse-score

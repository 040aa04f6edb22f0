defaults:
  - data: file
  - trainer: default
  - analysis
  - _self_
  - override hydra/job_logging: disabled

model_path: ???
data:
  path: ???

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

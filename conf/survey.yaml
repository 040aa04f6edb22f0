defaults:
  - data: file
  - _self_
  - override hydra/job_logging: disabled

users: 100
groups: []
seed: 0

hydra:
  job:
    name: survey
  output_subdir: .hydra-survey  # so that it never overwrites a fit's record
  run:
    dir: outputs/survey/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/survey/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    app_name: pse-survey

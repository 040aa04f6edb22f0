defaults:
  - data: file
  - _self_
  - override hydra/job_logging: disabled

users: 100
groups: []
seed: 0
share_of: visits

hydra:
  job:
    name: survey
  output_subdir: null  # the command writes .hydra-survey itself, with the results that it describes
  run:
    dir: outputs/survey/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/survey/${now:%Y-%m-%d_%H-%M-%S_%f}
  callbacks:
    sweeping:
      _target_: pse_torch.overrides.Sweeping
  help:
    app_name: pse-survey

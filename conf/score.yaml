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
  output_subdir: null  # the command writes .hydra-score itself, with the results that it describes
  run:
    dir: outputs/score/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/score/${now:%Y-%m-%d_%H-%M-%S_%f}
  callbacks:
    sweeping:
      _target_: pse_torch.overrides.Sweeping
  help:
    app_name: pse-score

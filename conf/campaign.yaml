defaults:
  - data: file
  - _self_
  - override hydra/job_logging: disabled

# To draw, give users.
users: null
control: 0.5
seed: 0
# To measure, give arms and start.
arms: null
start: null
control_arm: null
days: null  # 90 in a draw; in measuring, up to the end of the log

hydra:
  job:
    name: campaign
  output_subdir: null  # the command writes .hydra-draw or .hydra-measure itself, with the results that it describes
  run:
    dir: outputs/campaign/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/campaign/${now:%Y-%m-%d_%H-%M-%S_%f}
  callbacks:
    sweeping:
      _target_: pse_torch.overrides.Sweeping
  help:
    app_name: pse-campaign

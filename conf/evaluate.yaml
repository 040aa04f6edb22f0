defaults:
  - _self_
  - override hydra/job_logging: disabled

sweep: ???

hydra:
  job:
    name: evaluate
  output_subdir: null
  run:
    dir: .  # left so, the results go into the sweep's own folder
  help:
    app_name: pse-evaluate

# @package _global_
# With -m: does the estimated level follow the true one?
calibrate: false
model:
  lapse: false
data:
  min_visits: 4

hydra:
  sweeper:
    params:
      suppression: 0.2,0.4,0.6,0.8

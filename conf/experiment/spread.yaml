# @package _global_
# Can the model tell users apart? Each user has a very different part hidden.
calibrate: false
suppression: [0.1, 0.9]
model:
  lapse: false
data:
  min_visits: 4

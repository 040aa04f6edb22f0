defaults:
  - default
  - _self_

name: paper
open_gap: false
merged_visits: false
lapse: false
logit_intercept_sd: 10.0
slope_sd: 10.0
omega_scale: 1.0
omega_df: 6.0

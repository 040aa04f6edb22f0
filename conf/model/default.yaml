name: default
open_gap: true
merged_visits: true
lapse: true
leaves_between: true
leaves_by_features: true
cohorts: true
rate_intercept_sd: 10.0
logit_intercept_sd: 1.5
slope_sd: 1.0
omega_scale: null  # set either for an inverse Wishart prior, in place of the learned one
omega_df: null
g2_sigma: 0.2
beta_features: null
phi_features: null
lambda_features: null

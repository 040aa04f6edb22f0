# @package _global_
# With -m: the paper's three experiments, 24 runs.
defaults:
  - override /model: paper

calibrate: false
nominal_agg: 0.4  # for g2 with nothing hidden, where the log implies no aggregate
data:
  min_visits: 4

hydra:
  sweeper:
    params:
      suppression: 0,0.6,[0.55,0.75]
      sampler: mcmc,sgld_paper
      iet: erlang2,erlang1
      g2: true,false

# Simulated from the Erlang-2 model, with the features offers, loyalty and purchases.
defaults:
  - file
  - _self_

name: demo
users: 1750
days: 121
seed: 0

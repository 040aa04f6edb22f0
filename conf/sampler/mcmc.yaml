name: mcmc
steps: 1200
burn_in: 0.25
chains: 4
step_size: null
joint_moves: true

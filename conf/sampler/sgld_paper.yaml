# For comparison only: it samples no stated posterior.
name: sgld_paper
steps: 9000
burn_in: 0.667
chains: 4
batch_size: 200
step_size: null
noise_scale: null

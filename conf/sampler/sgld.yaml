name: sgld
steps: null  # until the chains agree
max_steps: 4000
until_converged: false  # true goes on after the forecast has settled
burn_in: 0.2
chains: 8
batch_size: null
step_size: null
quadrature: auto

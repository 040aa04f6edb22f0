name: sgld
steps: 800
burn_in: 0.2
chains: 8
batch_size: null
step_size: null
quadrature: small

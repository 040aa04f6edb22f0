name: sgld
steps: null  # 400 or 800, and more until the chains agree
max_steps: 4000
burn_in: 0.2
chains: 8
batch_size: null
step_size: null
quadrature: auto

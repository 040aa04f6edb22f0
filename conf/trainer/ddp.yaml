name: ddp
accelerator: cpu
devices: 2
num_nodes: 1
threads: 1

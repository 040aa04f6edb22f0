name: gpu
accelerator: cuda
devices: 1
num_nodes: 1
threads: 1

# Draws from the normal at the posterior's mode: rough, and quick.
name: laplace

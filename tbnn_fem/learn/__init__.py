"""From data to a learned material: the network, its optimiser, and the discovery of symmetry."""

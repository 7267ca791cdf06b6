"""Materials: the interface, analytic laws, symmetry classes, the learned potential and its file."""

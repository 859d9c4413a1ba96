"""The parts of make-testdata and make-image: recipes, workloads, and the recorder of an image's answers."""

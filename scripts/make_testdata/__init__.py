"""The parts of make-testdata and make-image: recipes, the workloads that fill an image, and the recorder of its answers."""

"""The parts of make-testdata: recipes, the workloads that fill an image, and the recorder of its answers."""

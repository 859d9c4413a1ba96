"""The crash campaign: the kernel crashes and replays, and xfslens has to read the same."""

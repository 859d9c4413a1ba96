"""What `scripts/changes-campaign` is made of: random operations, and what two mounts show of their result."""

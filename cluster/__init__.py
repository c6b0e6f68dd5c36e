"""Where work runs: threads of this process, a local Ray, or a Ray cluster."""

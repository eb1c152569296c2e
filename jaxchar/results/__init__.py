"""Results on disk: saving and loading them, resuming a run, and joining shards."""

"""Running a fit, whatever its method: devices, checkpoints, batches and predictions."""

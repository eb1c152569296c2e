"""What several lakes give together: pooled intervals, composites, shares burned and periods."""

"""Speed, memory and accuracy targets. Run `python -m benchmarks --help` from the checkout."""

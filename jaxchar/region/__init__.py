"""Beyond one fit: composites, a network's syntheses, proxies, and the methods side by side."""

"""The events model's kernel and its reversible-jump moves."""

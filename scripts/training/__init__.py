"""How the rule for local fires is learnt. `scripts/train_rule.py` runs it all."""

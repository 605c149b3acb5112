"""LightningModules, heads and callbacks."""

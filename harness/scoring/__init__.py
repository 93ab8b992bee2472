"""From stored trials to measures and ranks."""

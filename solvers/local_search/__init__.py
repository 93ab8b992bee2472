"""`pbil-ls`: PBIL with local search."""

"""`pbil-ls`."""

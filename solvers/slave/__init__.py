"""The best weights for a chosen set of assets, which every solver uses."""

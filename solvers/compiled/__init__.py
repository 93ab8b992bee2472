"""What all kernels share. Kernels never allocate: their callers hand them every array."""

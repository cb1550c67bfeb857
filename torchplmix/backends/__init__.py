"""The EM and Gibbs kernels, in PyTorch and in Numba."""

"""The backend for any device: EM and Gibbs as batched operations on padded tensors."""

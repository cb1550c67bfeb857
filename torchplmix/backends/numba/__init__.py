"""The CPU backend: EM and Gibbs fused into vectorised loops. docs/method.md explains the layout."""

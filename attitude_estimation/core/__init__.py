"""The state, the motion models that predict it, and the update."""

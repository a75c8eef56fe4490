"""Questions asked of a model: whether its ODE holds, when infection dies out, and more."""

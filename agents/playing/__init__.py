"""How a trained policy meets an environment: whether it fits, what it is shown, and how it acts."""

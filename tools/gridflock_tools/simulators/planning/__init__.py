"""The `plan` command's work, and the simulations that check the planner."""

"""The compiled inner steps that problems, tasks and solvers share: water-filling, bit loading and power control."""

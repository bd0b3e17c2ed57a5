"""`GroundSpace`: what a user gets from a solve, with its selections, reports and exports."""

"""The parts of the Bench dock."""

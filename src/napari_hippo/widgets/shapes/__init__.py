"""The parts of the Shape model dock."""

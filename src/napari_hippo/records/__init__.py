"""Steps, reports and reviews: the vocabulary of everything above."""

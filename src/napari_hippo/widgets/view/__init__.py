"""What is drawn: layers, marks and pictures."""

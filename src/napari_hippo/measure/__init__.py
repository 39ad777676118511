"""Numbers from masks: size, Scheltens grade, quality and overlap."""

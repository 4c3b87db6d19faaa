"""What a date, a time or a period means, and the occasions that they make."""

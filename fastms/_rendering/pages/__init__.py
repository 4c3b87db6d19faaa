"""What each result shows, as paragraphs and tables."""

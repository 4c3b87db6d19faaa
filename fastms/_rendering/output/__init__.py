"""Pages and results as text, HTML, frames and JSON."""

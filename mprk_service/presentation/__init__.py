"""From numbers to an answer that people read: words, charts and the report."""

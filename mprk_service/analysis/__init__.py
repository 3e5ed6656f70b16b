"""From numbers to answers: rankings, charts and reports."""

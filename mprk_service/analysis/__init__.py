"""From numbers to answers: rankings, stability, charts and reports."""

"""Step 4: tables, figures and the page that people read."""

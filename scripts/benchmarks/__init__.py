"""The measurements behind the docs. Each section prints a Markdown table."""

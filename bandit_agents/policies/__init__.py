"""Policies, one a file, and the names and classes under which users get them as agents."""

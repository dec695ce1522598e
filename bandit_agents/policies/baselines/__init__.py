"""The literature's agents, one a file. Each names its source."""

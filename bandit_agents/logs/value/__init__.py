"""What an arm or another policy would have earned on a log's rounds."""

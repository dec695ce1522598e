"""What an agent believes about its rewards. Any policy plays on any belief."""

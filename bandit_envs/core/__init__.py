"""What every problem shares: its options, its runs, and its Gymnasium environments."""

"""Tables, figures and the pages that people read, for experiments and logs alike."""

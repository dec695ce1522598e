"""The two kinds of action set. Each checks what the user passes, and calls the kernels."""

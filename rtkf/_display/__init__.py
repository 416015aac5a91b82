"""What the operator sees of a run: a window in a process of its own, or a status in the terminal.

Only `window` imports Qt, and only a run's child process and `rtkf view` import that.
"""

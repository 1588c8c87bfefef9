"""Whether `evaluate` is fooled by placebos, and whether it finds true effects."""

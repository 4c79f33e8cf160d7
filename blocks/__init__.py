"""The blocks, by family. A block of type ``name`` is the one class in ``family/name.py``."""

"""The solution methods. Each describes itself in its `__init__`.

They hold mathematics only, and report through a `Run`.
"""

"""The formula language. Text from a scenario goes in; checked trees of `Node` come out.

NumPy evaluates the trees (`evaluate.py`), and processes turn them into compiled code. Start with `tree.py`, then
`scope.py`, which gives names their meanings. `declared.py` lets a scenario's keys say what they are.
"""

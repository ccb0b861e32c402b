"""What all compiled code shares: the `compiled` decorator with its cache on disk, arithmetic, and threads.

Compiled loops work on *rows*. A row is a flat array with one number for each *cell*, and a cell is one patch in one
replicate. The replicates of a block lie side by side as *lanes*, so cell = patch * lanes + lane. The processor then
advances several replicates with each instruction. Start with `cache.py`; `vectors.py` lets a loop say so itself.
"""

"""One whole run: its blocks of replicates are shared out to threads or a cluster, resumed, gathered and stored.

A resolved scenario goes in, and an xarray dataset comes out. Start with `simulate.py`.
"""

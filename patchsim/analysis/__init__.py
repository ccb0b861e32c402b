"""Demography by linear algebra instead of simulation: growth rates, what they depend on, and where to act.

In goes a resolved scenario, or bare matrices that `sources` makes into one. Out comes an `xarray.Dataset` by strategy,
whose `scope` attribute says what was assumed and whose `notes` explain each gap.

Start at `lifecycle`, which turns the seasons into matrices, and then `analyze`, which gathers the rest. `ltre` and
`break_even` vary those matrices. `metapopulation` adds every other process, through its `effect`, over all patches.
All read formulas through `expected`, which averages over chances and puts measures in the place of `last`.
Where rates depend on the ratios between stages, as with two sexes, `mixture` finds the ratios at which they hold.

Two meanings are shared by all. "Rare" is the limit as densities tend to 0 (`patchsim.formula.limits`). "The long run"
is the pattern of years that the scenario settles into (`long_run`). Matrices are by (target stage, source stage), so a
column says what becomes of one individual. A "cycle" is one turn of the rotation.
"""

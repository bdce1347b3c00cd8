"""The experiments on the five paper families: one module for each, and the `method` that they share.

A family's module, named as the family is, holds:

- `simulated(seed)`: a `Task` of simulated sales of the kind that its paper is for;
- `MECHANISM_OFF`: the options that switch its paper's mechanism off;
- `ABLATION`: by name, the `Variant`s of its ablation on public data.
"""

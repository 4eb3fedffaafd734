"""What a saved fit holds, as plain names: one module for each format version.

A released version's module never changes. It imports none of the classes that hold a fit in
memory, so those may change, and storage then translates.
"""

"""The reader behind sales, plans and lookups.

`tables` finds the files and cuts out the wanted columns as they stand; `typed` turns those into ids, times and numbers.
"""

"""The parts of reader.py. Each uses only those before it.

conventions  README.md     Integers, checksums, limits
schema       columns.md    The columns of a schema
layout       file.md       Trailer, footer, indexes
streams      encodings.md  Integer and text streams
heads        encodings.md  The top of a head, predictions
pages        columns.md    Nulls, values, and the slots of children
arrays                     Arrow arrays from those
"""

"""The contagion model of Everaert and Iseringhausen (2026); equation numbers are theirs.

`posterior` is the way in: it fits the model cold and carries it on a day at a time.
"""

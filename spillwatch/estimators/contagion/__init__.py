"""The contagion model of Everaert and Iseringhausen (2026); equation numbers are theirs.

With ``Priors.scatter`` it gains a shared scatter, growth, lags, groups and a low regime.

`posterior` is the way in: it fits the model cold and carries it on a day at a time.
"""

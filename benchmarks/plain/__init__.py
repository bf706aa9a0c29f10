"""Each method as one would first write it: a window at a time, in numpy and scipy, at the paper's rate.

They do the steps that cost time, and stop at a rate a window: no tracking, no marks.
"""

"""Any regressor as the fixed part of a mixed model.

A linear model gives a first guess of the effects. `working.py` turns a fit into a target for the
learner, which `fit.py` trains in the folds of `folds.py`. The model is then fitted again, with
each row's out-of-fold prediction as a feature. `shifts.py` suits the learners' mean to the
effects of known groups, and `base/learning.py` has the order of these steps.
"""

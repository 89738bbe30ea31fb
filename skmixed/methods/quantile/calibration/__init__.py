"""From a quantile model's held-out residuals to centile curves that hold at each x.

Start at `predictive`. `groups` forms the residuals of known and of new groups, and `curves` fits
the centiles: multiples of a `spread` (with `tails` and `gamma_loss`), plus regressions by
`smooth_pinball`, each as far as its `evidence` goes. `flattening` corrects the coefficients, and
`outliers` prepares y before any fit.
"""

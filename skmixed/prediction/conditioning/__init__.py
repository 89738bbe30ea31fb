"""A fitted predictor, given further rows.

Each row becomes a normal factor in its η, a site (`sites`). The effects are written in independent
standard variables (`loadings`), of which the sites update a few (`posterior`). The result is laid
over the fit's own arrays (`update`), so no step grows with the number of training groups.
"""

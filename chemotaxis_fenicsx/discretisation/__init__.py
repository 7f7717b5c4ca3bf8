"""The equations of a model on one mesh: `p1/` and `high_order/`, and what the two share."""

"""Grey matter as features, and a diagnosis from them."""

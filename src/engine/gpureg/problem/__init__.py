"""The inputs made ready once: masks, scaling, pyramids, and what is known of the pair."""

"""The cascade on models with hyperedges, beside the decoders made for them."""

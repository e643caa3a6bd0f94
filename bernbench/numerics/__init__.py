"""Array types, arithmetic in two precisions, flats and projections. Nothing about polynomials."""

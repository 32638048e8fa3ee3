"""The inputs of a book: exposures, counterparties, the market, and how they match."""

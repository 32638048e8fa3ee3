"""The cheapest plan of hedges, collateral and smaller positions."""

"""Tables and exports. They read the store and never run a solver."""

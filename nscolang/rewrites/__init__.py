"""Problems restated for a solver, each with its way back."""

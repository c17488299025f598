"""Problems that `threefold bench` poses as a user would, with public names alone."""

"""Loading and downloading the models, and training them on the accepted objects."""

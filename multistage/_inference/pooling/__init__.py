"""One inference from the fits of several imputed data sets."""

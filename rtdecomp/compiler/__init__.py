"""How kernels are compiled, cached and given access to raw memory. No signal processing is here."""

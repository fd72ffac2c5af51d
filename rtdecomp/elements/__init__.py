"""The sounds that a collage is made of: found, cut, analysed, transposed and cached."""

"""The modules with vector loops, compiled once more for processors with AVX2 and FMA."""

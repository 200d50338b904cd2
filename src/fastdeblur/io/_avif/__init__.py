"""AVIF. libavif, through imagecodecs, codes the pixels; the container round them is handled here."""

"""JPEG. libjpeg-turbo, through imagecodecs, codes the pixels; the segments round them are handled here."""

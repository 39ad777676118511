"""Regenerates every figure in docs/accuracy.md: python benchmarks/accuracy.py"""

import on_crops
import on_heads
from common import regenerate

if __name__ == "__main__":
    sections = (
        *(on_crops.priors, on_crops.clicks, on_crops.drawn, on_crops.shapes),
        *(on_heads.heads, on_heads.stability, on_heads.ages, on_heads.atrophy),
    )
    regenerate("accuracy.md", {section.__name__: section for section in sections})

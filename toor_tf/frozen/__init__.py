"""From images to verdicts on a pretrained backbone that stays frozen: list, embed, index, solve."""
